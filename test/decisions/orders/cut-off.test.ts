import { expect, test } from '@jest/globals';
import { REVERT_FILE } from '../../../src/decisions/boards/fwu/control-files.ts';
import { attemptsUsed } from '../../../src/decisions/orders/member.ts';
import { MOST_ACTIONS } from '../../../src/protocol/failsafe.ts';
import { FailsafeKeeper } from '../../../src/simulator/failsafe.ts';
import { BenchBoard } from '../../support/bench-board.ts';

const HOLDING = { failsafe: { holding: true } };
const [AWAY, WITNESSED, ALONE] = [
  { serverWasAway: true, othersWereHeard: false },
  { serverWasAway: false, othersWereHeard: true },
  { serverWasAway: false, othersWereHeard: false },
];
const stepsOf = ({ instruction }) => instruction?.steps.map(({ state, action }) => `${state}: ${action}`) ?? [];

/** The board takes the update, is never heard on it, reverts by itself, and gives its account. */
function cutOff(bench, reachability, silentAfterSeconds) {
  bench.stage(bench.checkIn(1, HOLDING)).reboot();
  const { subject } = bench.instruction;
  bench.stage({ files: [REVERT_FILE] }).reboot();
  const account = { id: bench.bootId, subject, actions: ['revert'], silentSeconds: 900, silentAfterSeconds };
  Object.assign(bench, { reachability }).checkIn(900, { failsafe: { holding: false, account } });
  return account;
}

test.each([
  ['the server was away', AWAY, 0, [null, null, null, null], false],
  ['others were heard, and the network came back at once', WITNESSED, 0, ['cut-off'], false],
  ['nobody else was heard', ALONE, 0, [null, 'cut-off'], false],
  ['the network came back late', WITNESSED, 300, [null, null, 'cut-off'], false],
  ['the network came back late, and nobody else was heard', ALONE, 300, [null, null, 'cut-off'], true],
])('returns use no attempt, and end as they should when %s', (_, reachability, late, failures, excused) => {
  const bench = new BenchBoard().running('a').offer('b', { maxAttempts: 1 });
  const seen = failures.map(() => (cutOff(bench, reachability, late), bench.member.failure));
  expect([seen, bench.member.excused, attemptsUsed(bench.member), bench.flash]).toEqual([failures, excused, 0, 'a']);
});

test('an account that is repeated, as its answer was lost, counts once', () => {
  const bench = new BenchBoard().running('a').offer('b');
  const account = cutOff(bench, ALONE, 0);
  bench.checkIn(1, { failsafe: { holding: false, account } });
  expect(bench.member).toMatchObject({ cutOffs: 2, failure: null });
});

test('the instruction comes with the update, waits for the deadline, and goes with the accept', () => {
  const bench = new BenchBoard().offer('a', { deadlineSeconds: 77 });
  bench.checkIn(1, HOLDING);
  expect(stepsOf(bench)).toEqual(['trial: revert', 'trial: restart', 'expired: restart']);
  expect(bench.instruction.steps[0]).toMatchObject({ bank: 1, afterSeconds: 77 });
  bench.obey();
  bench.soakAndPassWave().obey();
  bench.checkIn(1, HOLDING);
  expect(bench.instruction).toBeNull();
});

test('a rollback gets no instruction, which would lead back into the blocked release', () => {
  const bench = new BenchBoard().running('a').running('b').revertFleet();
  expect([bench.checkIn(1, HOLDING).kind, bench.instruction]).toEqual(['update', null]);
});

test('the earlier release is kept until the watch ends', () => {
  const bench = new BenchBoard().running('a').inTrialOf('b', { returnAfterSeconds: 3600, watchSeconds: 10 });
  bench.soakAndPassWave().obey();
  Object.assign(bench.assignment.rollout, { state: 'completed', watchUntil: bench.now + 10_000 });
  bench.checkIn(1, HOLDING);
  expect(stepsOf(bench)).toContain('accepted: install');
  bench.checkIn(10, HOLDING);
  expect(bench.instruction).toBeNull();
});

const acceptedWithReturnAfter = (spec) => {
  const bench = new BenchBoard(spec).running('a').inTrialOf('b', { returnAfterSeconds: 3600 });
  bench.soakAndPassWave().obey();
  bench.checkIn(1, HOLDING);
  return bench;
};

test('the earlier release is tried again with backoff, and each try can be left', () => {
  const { steps } = acceptedWithReturnAfter().instruction;
  expect(steps.map(({ action, times, backoff }) => [action, times, backoff])).toEqual([
    ['revert', 8, undefined],
    ['restart', 32, undefined],
    ['restart', 1, undefined],
    ['install', 8, 2],
  ]);
});

test('with a long trial there are fewer tries, so that an account can list every step', () => {
  const { steps } = acceptedWithReturnAfter({ trialLimit: 60 }).instruction;
  expect(steps.at(-1).times).toBe(4);
  expect(steps.reduce((all, { times }) => all + times, 0)).toBeLessThanOrEqual(MOST_ACTIONS);
});

test('with --return-after a rollback keeps the step that installs, and is left in its trial', () => {
  const bench = acceptedWithReturnAfter().revertFleet();
  const order = bench.checkIn(1, HOLDING);
  expect([order.kind, stepsOf(bench)]).toEqual(['update', ['trial: restart', 'accepted: install']]);
  expect(bench.instruction.steps[0].afterSeconds).toBe(1e9);
  bench.obey();
  bench.checkIn(1, HOLDING);
  expect([bench.flash, bench.instruction]).toEqual(['a', null]);
});

test('the simulated agent doubles its wait at each try', () => {
  const bench = acceptedWithReturnAfter();
  const keeper = new FailsafeKeeper();
  const sightAt = (hours) => bench.report({ uptimeSeconds: hours * 3600 });
  keeper.replace(bench.instruction, sightAt(0));
  const tries = [];
  for (let hours = 1; hours < 600; hours++) {
    const step = keeper.unanswered(sightAt(hours), bench.board);
    if (!step) continue;
    // As if a power cut had lost the install.
    keeper.armed(step, { bootId: 'another' });
    tries.push(hours);
  }
  expect(tries).toEqual([1, 3, 7, 15, 31, 63, 127, 255]);
});
