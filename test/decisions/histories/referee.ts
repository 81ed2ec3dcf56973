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
    holds: releaseIn(storage.flash[running?.bootIndex ?? active]),
    staged: storage.esp.size > 0,
    runningBank: running?.bootIndex,
    runsActive: running?.bootIndex === active,
  };
}

/** The safety rule that an order breaks, judged by the board and not by what the server believes of it. */
export function brokenRule(order, facts, healthy) {
  const { truth, board, data } = facts;
  const { model, record } = data;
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
      return isKnownBad(truth.previous, truth.previous, facts) ? '7: a return to a bank known to be bad' : null;
  }
}

export function closedGate({ releaseId }, { model, answering: assignment }) {
  const forward = assignment?.rollout.releaseId === releaseId;
  const probing = assignment?.member.inquiry?.probe ? ['running', 'paused', 'completed'] : [];
  const gates = forward ? ['running', 'completed'] : ['reverting', 'reverted', ...probing];
  const closed = model.releases.get(releaseId).blocked || !gates.includes(assignment?.rollout.state);
  return closed ? '10: an offer past a closed gate' : null;
}

/** The board's past may have hidden a fact from the server. Such an excuse is counted. */
function isExcused({ past }) {
  if (past.obscuredBy) past.waivers.add(past.obscuredBy);
  return past.obscuredBy !== null;
}

/**
 * No order may lead into this bank: by the server's own record, in which it has the number `recorded`, or by what it
 * really holds. A blocked release that the board ran before its rollout is still its way out of a later trial.
 */
export function isKnownBad(bank, recorded, facts) {
  const { board, data, past } = facts;
  const isBlocked = (release) => data.model.releases.get(release)?.blocked === true;
  const { bad, holds, releaseId, leftHealthy } = data.record.banks.contents[recorded];
  if (bad || holds === 'half-written') return true;
  if (isBlocked(releaseId) && !(past.ranBefore.has(releaseId) && leftHealthy)) return true;
  if (bank === null) return false;
  const real = releaseIn(board.storage.flash[bank]);
  const isBad = real === 'mixed' || past.denounced.has(bank) || (isBlocked(real) && !past.ranBefore.has(real));
  return isBad && !isExcused(facts);
}

/** Whether anything in the board's past speaks against the firmware in a bank. */
export function isSuspect(bank, { board, data, past }) {
  const real = releaseIn(board.storage.flash[bank] ?? []);
  return (
    real === 'mixed' ||
    data.model.releases.get(real)?.blocked === true ||
    past.failed.has(real) ||
    past.leftInSilence.has(real)
  );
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

/** A step that waits longer than this is never taken, so it is no way out and leads nowhere. */
const LIFETIME_SECONDS = 30 * 365 * 86_400;

/** An update comes with a way out of its trial, unless that way would lead into a bad bank. */
export function missingInstruction({ order, instruction }, facts) {
  const { truth, data } = facts;
  if (order?.kind !== 'update' || data.model.banks === 1) return null;
  // Where the agent writes the metadata, that names the new bank as soon as the update is staged.
  const home = data.model.kind === 'fwu-direct' ? truth.runningBank : truth.active;
  const covered = instruction?.steps.some(
    ({ state, bank, afterSeconds }) =>
      state === 'trial' && bank === order.targetBank && afterSeconds < LIFETIME_SECONDS,
  );
  if (covered)
    return isKnownBad(home, data.record.banks.active, facts) ? '7: an instruction that leads into a bad bank' : null;
  return isSuspect(home, facts) || isExcused(facts) ? null : '13: no instruction';
}
