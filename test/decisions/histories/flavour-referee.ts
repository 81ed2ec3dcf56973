import { boardOf } from '../../../src/decisions/boards/kinds.ts';
import { hashesOf, sameSet } from '../../../src/decisions/catalog.ts';
import { releaseIn } from './catalogs.ts';
import { closedGate, isKnownBad } from './referee.ts';

// The safety rules on the other kinds of board, as docs/boards.md states them. They go by the board's own truth.

export function truthOf(board) {
  const { activeBank, previousBank, runningBank, onTrial, running, ...rest } = board.truth();
  const runsActive = runningBank === activeBank;
  const counterLost = onTrial && board.spec.uncovered !== null && board.storage.variables.trialCounter === null;
  return {
    ...rest,
    counterLost,
    active: activeBank,
    previous: previousBank,
    runningBank,
    runsActive,
    inTrial: onTrial && runsActive,
    holds: releaseIn(running),
  };
}

/** A board that shows only versions cannot always show that its trial is over, and ignores an accept or a revert then. */
const mayMissTheEnd = (model) => boardOf(model).traits.showsOnlyVersions;

export function brokenRule(order, facts, healthy) {
  const { truth, data } = facts;
  const { model, record } = data;
  const outsideTrial = !truth.inTrial && !mayMissTheEnd(model);
  if (model.banks === 1 && ['accept', 'revert'].includes(order.kind)) return '2: the end of a trial on a single bank';
  switch (order.kind) {
    case 'clear':
      return order.files.length > 0 ? '1: a clear with files' : null;
    case 'update':
      if (!sameSet(hashesOf(order.files), hashesOf(model.releases.get(order.releaseId).files)))
        return '1, 3: not one whole release';
      if (truth.inTrial) return '2: an update in a trial';
      if (!mayMissTheEnd(model) && order.targetBank === truth.runningBank) return '5: an update of the running bank';
      return closedGate(order, data);
    case 'accept':
      if (outsideTrial) return '2: an accept outside a trial';
      if (truth.holds !== record.banks.contents[record.banks.active].releaseId)
        return `5: an accept of ${truth.holds}, taken for another`;
      if (model.releases.get(truth.holds).blocked) return '9: an accept of a reverted release';
      // Firmware that is accepted already stays so, whatever the board is sent.
      return healthy || !truth.inTrial ? null : '11: an accept of firmware that is failing';
    case 'revert':
      if (outsideTrial) return '2: a revert outside a trial';
      return isKnownBad(truth.inTrial ? truth.previous : null, record.banks.previous, facts)
        ? '7: a return to a bank known to be bad'
        : null;
  }
}

export function brokenRuleOfStep({ action }, board, { model }) {
  const { inTrial, runsActive } = truthOf(board);
  if (action === 'install') return inTrial ? '2: an unaided update in a trial' : null;
  const outside = action === 'revert' && !inTrial && runsActive && !mayMissTheEnd(model);
  return outside ? '2: an unaided revert outside a trial' : null;
}
