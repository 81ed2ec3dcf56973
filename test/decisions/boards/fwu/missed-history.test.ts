import { describe, expect, test } from '@jest/globals';
import { activeBank } from '../../../../src/decisions/device/banks.ts';
import { BenchBoard } from '../../../support/bench-board.ts';

// A copy of the database's files is put back, so nothing tells the server that its record is old.

const V1 = { metadataVersion: 1 };
const NO_COUNTER = { trialCounter: undefined };
const rebootTimes = (bench, times) => Array.from({ length: times }, () => bench.reboot());

describe('a record that has fallen behind the board', () => {
  test('an accept of another release is not taken for the accept that was awaited', () => {
    const bench = new BenchBoard().inTrialOf('a');
    const backup = bench.record;
    bench.offer('b').obey();
    bench.soakAndPassWave().obey();
    Object.assign(bench, { record: backup, assignment: null }).checkIn();
    expect([bench.flash, activeBank(bench.record.banks).releaseId]).toEqual(['b', 'b']);
  });

  test.each([
    ['its boot index', { esrt: undefined }],
    ['its ESRT', { bootIndex: undefined }],
  ])(
    'a board whose unseen trial has run out is known by %s to run rejected firmware, and reboots once',
    (_, fields) => {
      const bench = new BenchBoard(V1);
      const backup = bench.record;
      rebootTimes(bench.inTrialOf('a'), 3);
      Object.assign(bench, { record: backup, assignment: null });
      expect(bench.checkIn(1, fields)).toMatchObject({ kind: 'clear', reboot: 'now' });
      expect(bench.reboot().checkIn(1, fields)).toBeNull();
      expect(activeBank(bench.record.banks).releaseId).toBeNull();
    },
  );

  test('a boot index that never changes costs no second reboot', () => {
    const bench = new BenchBoard();
    rebootTimes(bench.inTrialOf('a'), 3);
    bench.assignment = null;
    const orders = [1, 2, 3, 4].map(() => bench.reboot().checkIn(1, { bootIndex: 1 })?.kind);
    expect(orders).toEqual(['clear', undefined, undefined, undefined]);
  });

  test('an unseen second try of a rejected release is not taken for a fallback into its bank', () => {
    const bench = new BenchBoard(V1);
    rebootTimes(bench.inTrialOf('a'), 4);
    bench.checkIn();
    const backup = bench.record;
    bench.inTrialOf('a').record = backup;
    bench.checkIn(1, NO_COUNTER);
    expect([bench.record.status.state, bench.record.banks.contents[0].bad]).toEqual(['in-trial', false]);
  });
});

test('a trial that only a count of boots says is stuck is not called so for certain, nor rebooted into a bad bank', () => {
  const bench = new BenchBoard({ terse: true }).running('a').inTrialOf('b');
  bench.record.banks.contents[bench.record.banks.previous].bad = true;
  bench.record.trial.runsSeen = 3;
  expect(bench.reboot().checkIn()).toBeNull();
  expect(bench.record.status).toMatchObject({ state: 'stuck', certain: false });
  expect(bench.concern).toEqual({ attention: 'stranded', reason: expect.stringContaining('known to be bad') });
});
