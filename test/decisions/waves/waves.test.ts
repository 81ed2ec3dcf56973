import { expect, test } from '@jest/globals';
import fc from 'fast-check';
import { withinCaps } from '../../../src/decisions/waves/caps.ts';
import { sum } from '../../../src/decisions/amounts.ts';
import { spread, waveSizes } from '../../../src/decisions/waves/waves.ts';
import { isWindowOpen } from '../../../src/decisions/waves/windows.ts';

const SEEDED = { seed: 4, numRuns: 300 };
const values = fc.record({ site: fc.constantFrom('n', 's', 'e', 'w'), revision: fc.constantFrom('A', 'B') });

test.each([
  [undefined, 10_000, [5, 20, 80, 320, 1280, 5120, 10_000]],
  [undefined, 3, [3]],
  [[5, 20, '10%', '100%'], 1000, [5, 20, 100, 1000]],
  [[5, 20, '10%', '100%'], 50, [5, 20, 50]],
  [['0.5%'], 50, [1, 50]],
])('waves %j of %i devices end at %j', (waves, devices, sizes) => {
  expect(waveSizes(waves, devices)).toEqual(sizes);
});

test('five canaries cover a rare hardware revision, among many sites', () => {
  const cells = Array.from({ length: 40 }, (_, site) => ({
    values: { site: `s${site}`, revision: 'A' },
    available: 250,
    chosen: 0,
  }));
  cells.push({ values: { site: 's0', revision: 'B' }, available: 3, chosen: 0 });
  const chosen = cells
    .filter((_, index) => spread(cells, 5, ['site', 'revision'])[index] > 0)
    .map((cell) => cell.values);
  expect(chosen).toHaveLength(5);
  expect(chosen.map(({ revision }) => revision)).toContain('B');
});

test('later waves follow the proportions of the fleet', () => {
  const cells = [9000, 900, 100].map((size, site) => ({
    values: { site: `s${site}` },
    available: size - 1,
    chosen: 1,
  }));
  expect(spread(cells, 997, ['site'])).toEqual([899, 89, 9]);
});

test('a wave gets as many devices as it wants and there are, and no cell gives more than it has', () => {
  const cells = fc.array(fc.record({ values, available: fc.nat(50), chosen: fc.nat(50) }), { maxLength: 8 });
  const property = fc.property(cells, fc.nat(200), (given, wanted) => {
    const taken = spread(given, wanted, ['site', 'revision']);
    expect(sum(taken)).toBe(Math.min(wanted, sum(given.map(({ available }) => available))));
    expect(taken.every((count, index) => count >= 0 && count <= given[index].available)).toBe(true);
  });
  fc.assert(property, SEEDED);
});

test('caps are never passed, and no slot is left unused', () => {
  const cells = fc.array(fc.record({ values, inFlight: fc.nat(2), wanted: fc.nat(9) }), { maxLength: 8 });
  const property = fc.property(
    cells,
    fc.integer({ min: 1, max: 20 }),
    fc.integer({ min: 1, max: 6 }),
    (given, maxInFlight, max) => {
      const granted = withinCaps(given, { maxInFlight, maxInFlightPer: [{ attribute: 'site', max }] });
      const after = (site) =>
        sum(given.map((cell, index) => (!site || cell.values.site === site ? cell.inFlight + granted[index] : 0)));
      given.forEach(({ values: { site }, wanted }, index) => {
        expect(granted[index] === 0 || (after() <= maxInFlight && after(site) <= max)).toBe(true);
        expect(granted[index] === wanted || after() >= maxInFlight || after(site) >= max).toBe(true);
      });
    },
  );
  fc.assert(property, SEEDED);
});

test.each([
  ['2027-01-08T22:00Z', true],
  ['2027-01-08T21:59Z', false],
  ['2027-01-09T00:59Z', true],
  ['2027-01-09T01:00Z', false],
  ['2027-01-09T22:30Z', false],
  ['2027-07-09T21:00Z', true],
])('a window on Fridays from 23:00 to 02:00 in Berlin is open at %s: %s', (time, open) => {
  expect(
    isWindowOpen([{ days: ['fri'], from: '23:00', to: '02:00', timeZone: 'Europe/Berlin' }], Date.parse(time)),
  ).toBe(open);
});
