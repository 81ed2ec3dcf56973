import { expect, test } from '@jest/globals';
import { unmetCondition } from '../../src/decisions/conditions.ts';
import { wayBack } from '../../src/decisions/orders/way-back.ts';

const release = (id, fwVersions, more = {}) => [id, { id, version: id, fwVersions, trusted: true, ...more }];
const model = {
  releases: new Map([
    release('1.0', [10, 10]),
    release('1.5', [15, 15]),
    release('1.7', [15, 17]),
    release('mixed', [20, 10]),
    release('2.0', [20, 20], { requiresId: '1.5' }),
    release('plain', [0, 0]),
    release('plain 2', [0, 0], { requiresId: 'plain' }),
    release('plain 3', [0, 0], { requiresId: 'plain 2' }),
    release('for b', [10, 11], { filter: [{ key: 'hw', op: 'in', values: ['b'] }] }),
  ]),
};

test.each([
  ['2.0', { releaseId: '1.0' }, false],
  ['2.0', { releaseId: '1.5' }, true],
  ['2.0', { releaseId: '1.7' }, true],
  ['2.0', { releaseId: 'mixed' }, false],
  ['2.0', { releaseId: 'plain' }, false],
  ['2.0', { releaseId: null, versions: null }, false],
  ['2.0', { releaseId: null, versions: [16, 14] }, false],
  ['2.0', { releaseId: null, versions: [16, 15] }, true],
  ['plain 2', { releaseId: 'plain 3' }, true],
  ['plain 2', { releaseId: '2.0' }, false],
  ['plain 2', { releaseId: null, versions: [1, 1] }, false],
])('%s may follow %j: %s', (id, running, may) => {
  expect(unmetCondition(model, model.releases.get(id), running, {}) === null).toBe(may);
});

test('a way back must meet its own conditions', () => {
  const back = (question) => wayBack(model, { fallbackId: null, floors: [], fromId: '1.0', values: {}, ...question });
  expect(back({ ran: ['2.0'] })).toBe('2.0 requires 1.5 first');
  expect(back({ ran: ['2.0'], fromId: '1.7' }).id).toBe('2.0');
  expect(back({ ran: ['for b'], values: { hw: 'a' } })).toBe('for b is only for hw=b');
  expect(back({ ran: ['for b'], fallbackId: '1.5' }).id).toBe('1.5');
  expect(back({ ran: ['for b'], values: { hw: 'b' } }).id).toBe('for b');
});

test('the way back is the latest release that the device ran and can take, and only then the fallback', () => {
  const blocked = { releases: new Map([...model.releases, release('1.7', [15, 17], { blocked: true })]) };
  const back = (ran) => wayBack(blocked, { fromId: '2.0', ran, fallbackId: 'plain', floors: [], values: {} }).id;
  expect(back(['2.0', '1.5', '1.0'])).toBe('1.5');
  expect(back(['2.0', '1.7', null, 'for b', '1.0'])).toBe('1.0');
  expect(back(['2.0', '1.7'])).toBe('plain');
});
