import { expect, test } from '@jest/globals';
import { attemptsUsed } from '../../../src/decisions/orders/member.ts';
import { BenchBoard } from '../../support/bench-board.ts';

/** A board whose `modem` check passes as the story says, for that many steps of 100 s in a rollout with open gates. */
function story(passes, { steps = 60, before = 0, policy } = {}) {
  const bench = new BenchBoard().running('a');
  const orders = [];
  const step = () => {
    const uptime = (bench.now - bench.bootedAt) / 1000 + 100;
    bench.checks = { modem: passes({ onRelease: bench.flash.startsWith('b'), uptime, now: bench.now / 1000 + 100 }) };
    const order = bench.checkIn(100);
    if (order?.reboot === 'now') orders.push((bench.stage(order).reboot(), order.kind));
    if (bench.member)
      bench.member.state = { pending: 'offered', soaked: 'accepting' }[bench.member.state] ?? bench.member.state;
  };
  bench.assignment = null;
  Array.from({ length: before }, step);
  bench.offer('b', policy);
  Array.from({ length: steps }, step);
  return {
    orders: orders.join(' '),
    flash: bench.flash,
    stage: bench.member.inquiry?.stage,
    attempts: attemptsUsed(bench.member),
  };
}

const STRAIGHT = { orders: 'update accept', flash: 'b', stage: undefined, attempts: 1 };
const TWICE = { orders: 'update revert update revert', flash: 'a', stage: 'confirmed', attempts: 2 };

test.each([
  ['has always failed', () => false, STRAIGHT],
  ['fails within the warm-up', ({ uptime }) => uptime > 250, STRAIGHT],
  ['fails on the release', ({ onRelease }) => !onRelease, TWICE],
  ['fails on the release now and then', ({ onRelease, uptime }) => !onRelease || uptime % 400 !== 0, TWICE],
  [
    'fails once, by chance',
    ({ now }) => now < 1400 || now >= 1500,
    { ...STRAIGHT, orders: 'update revert update accept', stage: 'passed', attempts: 2 },
  ],
  [
    'breaks for good, by chance',
    ({ now }) => now < 1400,
    { ...STRAIGHT, orders: 'update revert update accept', stage: 'passed' },
  ],
])('a check that %s', (_, passes, outcome) => {
  expect(story(passes, { before: 2 })).toEqual(outcome);
});

test('a check that starts more slowly than the warm-up on any firmware is given longer', () => {
  // The first try teaches how long it takes, and costs no attempt.
  expect(story(({ uptime }) => uptime > 450, { before: 10 })).toMatchObject({
    orders: 'update revert update accept',
    attempts: 1,
  });
});

test('a check with a habit of passing faults is excused for those, but not for a lasting one', () => {
  const blips = ({ now }) => Math.floor(now / 100) % 4 !== 0;
  expect(story(blips, { before: 20 })).toMatchObject({ orders: 'update accept', flash: 'b' });
  expect(story((when) => blips(when) && !when.onRelease, { before: 20, steps: 8 }).orders).toMatch(/^update revert/);
});

test('with one attempt there is no second try', () => {
  const { orders, stage } = story(({ onRelease }) => !onRelease, { policy: { maxAttempts: 1 } });
  expect([orders, stage]).toEqual(['update revert', 'unconfirmed']);
});

test('of two symptoms, the one that goes with the release is not hidden by one that stays', () => {
  const bench = new BenchBoard().running('a').offer('b');
  bench.stage(bench.checkIn()).reboot();
  bench.checks = { backend: false, modem: false };
  bench.stage(bench.checkIn(400)).reboot();
  bench.checks = { backend: false, modem: true };
  for (let report = 0; report < 3; report++) bench.checkIn(400);
  expect(bench.member.inquiry).toMatchObject({ symptom: 'modem', stage: 'recovered' });
});

test('a second try that a revert cuts short leaves the failure of the first on record', () => {
  const bench = new BenchBoard().running('a').offer('b');
  for (let steps = 0; steps < 30 && bench.member.inquiry?.stage !== 'retrying'; steps++) {
    bench.checks = { modem: !bench.flash.startsWith('b') || bench.member.attempts > 1 };
    const order = bench.checkIn(100);
    if (order) bench.stage(order).reboot();
    if (bench.member.state === 'pending') bench.member.state = 'offered';
  }
  expect(bench.member).toMatchObject({ failure: null, inquiry: { stage: 'retrying' } });
  bench.revertFleet().obey();
  expect(bench.member).toMatchObject({
    state: 'reverted',
    failure: 'checks',
    reason: expect.stringContaining('modem'),
  });
});
