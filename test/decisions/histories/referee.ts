import { acceptFile, REVERT_FILE } from '../../../src/decisions/boards/fwu/control-files.ts';
import { hashesOf, sameSet } from '../../../src/decisions/catalog.ts';
import { WorkingMetadata } from '../../../src/simulator/board/working-metadata.ts';
import { releaseIn } from './catalogs.ts';

/** What is really on the board. */
export function truthOf({ spec, storage, running }) {
  const metadata = WorkingMetadata.load(spec, storage.metadata);
  const { active, previous, updateBank } = metadata;
  const inTrial = metadata.isOnTrial(active);
  const counter = storage.variables.trialCounter;
  return {
    ...{ active, previous, updateBank, inTrial, counter },
    stuck: inTrial && counter === null,
    holds: releaseIn(storage.flash[active]),
    staged: storage.esp.size > 0,
    runningBank: running?.bootIndex,
    runsActive: running?.bootIndex === active,
  };
}

/** The safety rule that an order breaks, judged by the board and not by what the server believes of it. */
export function brokenRule(order, board, data, healthy) {
  const { model, record } = data;
  const truth = truthOf(board);
  const hashes = hashesOf(order.files);
  switch (order.kind) {
    case 'clear':
      return hashes.length > 0 ? '1: a clear with files' : null;
    case 'update':
      if (!sameSet(hashes, hashesOf(model.releases.get(order.releaseId).files))) return '1, 3: not one whole release';
      if (truth.inTrial) return '2: an update in a trial';
      if (order.targetBank !== truth.updateBank) return '5: the wrong target bank';
      return closedGate(order, data);
    case 'accept':
      if (!hashes.every((hash) => model.imageTypes.some((type) => acceptFile(type).sha256 === hash)))
        return '1: not only accepts';
      if (!truth.inTrial) return '2: an accept outside a trial';
      if (truth.holds !== record.banks.contents[truth.active].releaseId)
        return `5: an accept of ${truth.holds}, taken for another`;
      if (model.releases.get(truth.holds).blocked) return '9: an accept of a reverted release';
      return healthy ? null : '11: an accept of firmware that is failing';
    case 'revert':
      if (!sameSet(hashes, [REVERT_FILE.sha256])) return '1: not one revert';
      if (!truth.inTrial) return '2: a revert outside a trial';
      if (board.spec.uboot !== 'current' && truth.counter >= board.spec.trialLimit)
        return '4: a revert that meets the expiry start';
      return isKnownBad(truth.previous, data) ? '7: a return to a bank known to be bad' : null;
  }
}

export function closedGate({ releaseId }, { model, answering: assignment }) {
  const forward = assignment?.rollout.releaseId === releaseId;
  const probing = assignment?.member.inquiry?.probe ? ['running', 'paused', 'completed'] : [];
  const gates = forward ? ['running', 'completed'] : ['reverting', 'reverted', ...probing];
  const closed = model.releases.get(releaseId).blocked || !gates.includes(assignment?.rollout.state);
  return closed ? '10: an offer past a closed gate' : null;
}

/** A blocked release that the device was allowed to keep, and was healthy on, is still its way out of a later trial. */
export function isKnownBad(bank, { model, record, earlier }) {
  const { bad, holds, releaseId, leftHealthy } = record.banks.contents[bank];
  const kept = earlier.some(({ rollout, member }) => rollout.releaseId === releaseId && member.wayBackId === releaseId);
  return bad || holds === 'half-written' || (model.releases.get(releaseId)?.blocked === true && !(kept && leftHealthy));
}

/** The same for a step that a device takes by itself. */
export function brokenRuleOfStep({ action }, board) {
  const { inTrial, counter } = truthOf(board);
  if (action === 'install') return inTrial ? '2: an unaided update in a trial' : null;
  if (action === 'restart') return null;
  if (!inTrial) return '2: an unaided revert outside a trial';
  const meetsExpiry = board.spec.uboot !== 'current' && counter >= board.spec.trialLimit;
  return meetsExpiry ? '4: an unaided revert that meets the expiry start' : null;
}

/** An update comes with a way out of its trial, unless that way would lead into a bank that is known to be bad. */
export function missingInstruction({ order, instruction }, board, data) {
  if (order?.kind !== 'update') return null;
  const leadsIntoBad = isKnownBad(truthOf(board).active, data);
  const covered = instruction?.steps.some(({ state, bank }) => state === 'trial' && bank === order.targetBank) ?? false;
  if (covered === leadsIntoBad) return covered ? '7: an instruction that leads into a bad bank' : '13: no instruction';
  return null;
}

/** How a history has ended once all has been quiet for long enough, or what is wrong with that. */
export function ending(
  { holds, inTrial, runsActive, staged, counterLost },
  { model, assignment, answering, earlier, concern },
) {
  const isLatest = !answering || answering.rollout.releaseId === assignment.rollout.releaseId;
  const isQuarantined = concern?.attention === 'quarantined';
  if (concern?.attention === 'stranded' || (isQuarantined && isLatest)) return { outcome: concern.attention };
  const { rollout, member } = assignment ?? {};
  // Both are listed with their cause: a cut in U-Boot's own writes, and a board that takes no earlier version.
  const tooNew =
    model.risingVersions && member?.state === 'skipped' && holds !== 'factory' && holds > rollout.releaseId;
  if ((counterLost && concern?.attention === 'stuck') || tooNew) return { outcome: 'stranded' };
  const stands = ['running', 'completed'].includes(rollout?.state);
  // What it ran before the rollout came, it keeps. It is listed as on a blocked release.
  const ranItBefore = (one) => one?.rollout.releaseId === holds && one.member.wayBackId === holds;
  if (model.releases.get(holds)?.blocked && [assignment, ...earlier].some(ranItBefore) && !inTrial && !stands)
    return { outcome: 'stranded' };
  const wanted = stands ? holds === rollout.releaseId : holds !== 'mixed' && !model.releases.get(holds)?.blocked;
  const settled = wanted && !inTrial && runsActive && !staged;
  if (settled) return { outcome: 'settled' };
  // An earlier rollout may list a board that the latest has given back, but not one that it has yet to reach.
  if (isQuarantined && !stands) return { outcome: 'quarantined' };
  return {
    violation: `it ends on ${holds}${inTrial ? ' in trial' : ''}${runsActive ? '' : ', not running it'}, as ${member?.state} in a ${rollout?.state} rollout of ${rollout?.releaseId}`,
  };
}
