import { releaseIn } from './catalogs.ts';
import { isSuspect } from './referee.ts';

// Every way in which a history may end other than on the wanted release. docs/benchmarks.md lists them.
// An excuse goes by the board, its past and the operator's acts. What the server believes is no excuse.

const isBlocked = ({ model }, release) => model.releases.get(release)?.blocked === true;

/** The releases to which a board could be taken back from this one. */
function waysBack({ data, past }, from) {
  const fallbacks = [data.assignment, ...data.earlier].filter((one) => one?.rollout.releaseId === from);
  const all = [...past.accepted, ...fallbacks.map(({ rollout }) => rollout.fallbackId)];
  return all.filter((release) => release < from && data.model.releases.has(release) && !isBlocked(data, release));
}

/** Why a rollout may have given up installing a release. */
function whyGivenUp({ past, policy }, rollout, release) {
  if (past.failed.has(release)) return 'the release failed on the board';
  if (past.triesOf(rollout, release) >= policy.maxAttempts) return 'trouble used up its attempts';
  if (past.leftInSilence.has(release)) return 'it left the release in a silence with another cause';
  if (past.triesOf(rollout, release) >= 2 && past.cameBackFrom.has(release))
    return 'trouble ended a second try like a fallback';
  return past.powerCuts.get(release) >= 4 ? 'power cuts looked like a reboot loop' : null;
}

/** Why a board may be left on firmware that it should have gone back from. */
function whyNotBack(facts) {
  const { truth, data, past } = facts;
  const { holds } = truth;
  const rollouts = [data.assignment, ...data.earlier].map(({ rollout }) => rollout.releaseId);
  const from = holds === 'mixed' ? rollouts.find((release) => isBlocked(data, release)) : holds;
  if (data.model.risingVersions) return 'it takes no earlier version';
  const ways = waysBack(facts, from);
  if (ways.length === 0) return 'it has no release to go back to';
  const reasons = ways.flatMap((way) => rollouts.map((rollout) => whyGivenUp(facts, rollout, way)));
  return reasons.find(Boolean) ?? (past.ranBefore.has(holds) ? 'a restore hid that it had the release' : null);
}

/** The end of its trial leads, or has led, into a bank that it should not run. */
function hasNoWayOut(facts) {
  const { inTrial, runsActive, previous, active } = facts.truth;
  const mayBeInTrial = inTrial || facts.data.model.kind === 'fwu-hidden';
  return runsActive ? mayBeInTrial && isSuspect(previous, facts) : isSuspect(active, facts);
}

function whyListed(facts, isWanted) {
  const { truth, data } = facts;
  const { releaseId, state } = data.assignment.rollout;
  const stands = ['running', 'completed'].includes(state);
  if (truth.counterLost) return 'a power cut lost its trial counter';
  if (data.concern.attention === 'stranded' && hasNoWayOut(facts)) return 'its other bank holds a bad release';
  if (!isWanted) return stands ? whyGivenUp(facts, releaseId, releaseId) : whyNotBack(facts);
  const earlier = stands ? [] : data.earlier.map(({ rollout }) => rollout.releaseId);
  return [releaseId, ...earlier].map((one) => whyGivenUp(facts, one, one)).find(Boolean);
}

/** How a history has ended once all has been quiet for long enough, or what is wrong with that. */
export function ending(facts) {
  const { truth, data, past } = facts;
  const { holds, inTrial, runsActive, staged } = truth;
  const { model, assignment, answering, concern } = data;
  const { rollout, member } = assignment ?? {};
  const stands = ['running', 'completed'].includes(rollout?.state);
  const wanted = stands ? holds === rollout.releaseId : holds !== 'mixed' && !isBlocked(data, holds);
  const settled = wanted && !inTrial && runsActive && !staged;
  const listed = { stranded: 'stranded', stuck: 'stranded', quarantined: 'quarantined' }[concern?.attention];
  if (settled && !listed) return { outcome: 'settled' };
  const wrong = {
    violation: `it ends on ${holds}${inTrial ? ' in trial' : ''}${runsActive ? '' : ', not running it'}, as ${member?.state} in a ${rollout?.state} rollout of ${rollout?.releaseId}${listed ? `, and is ${concern.attention} for no cause: ${concern.reason}` : ''}`,
  };

  // These two are shown as skipped, and as on a blocked release.
  if (model.risingVersions && member?.state === 'skipped' && holds !== 'factory' && holds > rollout.releaseId)
    return { outcome: 'stranded', excuse: 'it takes no earlier version' };
  const keeps = isBlocked(data, holds) && !inTrial && !stands;
  if (!listed && keeps && past.ranBefore.has(holds))
    return { outcome: 'stranded', excuse: 'a restore hid that it had the release' };
  // An earlier rollout may list a board that the latest has given back, but not one that it has yet to reach.
  const isLatest = !answering || answering.rollout.releaseId === rollout.releaseId;
  if (!listed || (listed === 'quarantined' && !isLatest && stands && !settled)) return wrong;
  if (concern.attention === 'stuck' && !truth.counterLost) return wrong;
  const excuse = (rollout && whyListed(facts, settled)) ?? past.obscuredBy;
  if (!excuse) return wrong;
  return settled && listed === 'quarantined' && !isLatest
    ? { outcome: 'settled', excuse: 'an earlier rollout still lists it' }
    : { outcome: listed, excuse };
}

export function showsWhatItRuns(board, model) {
  const versions = model.releases.get(releaseIn(board.runningFirmware))?.fwVersions ?? [];
  return board.report().esrt.every(({ version }, image) => version === (versions[image] ?? 0));
}

/** `told` is how things stood at the last answer that the board got. */
function whyCutOff(facts) {
  const { truth, board, told, past, policy } = facts;
  const { data } = told;
  const { holds, inTrial, runsActive } = truth;
  const { model, record, answering } = data;
  if (inTrial || !runsActive) return hasNoWayOut({ ...facts, data }) ? 'its other bank holds a bad release' : null;
  if (model.risingVersions) return 'it takes no earlier version';
  if (model.banks > 1 && !policy.returnAfterSeconds) return 'the rollout has no --return-after';
  if (model.uncoveredTypes.length > 0) return 'its model has uncovered entries, and the preflight says so';
  const acceptUnseen = (told.inTrial || record.delivery.order?.kind === 'accept') && !past.rolledBackFrom.has(holds);
  if (['fwu-hidden', 'slots'].includes(model.kind) && acceptUnseen)
    return 'it shows only versions, and was not heard after its accept';
  if (told.holds === holds && answering?.rollout.state === 'cancelled')
    return 'it was heard on the release after its watch had ended';
  if (waysBack({ data, past }, holds).length === 0) return 'it has no release to go back to';
  if (model.kind !== 'fwu' && model.kind !== 'fwu-direct' && !showsWhatItRuns(board, model))
    return 'its ESRT does not show what it runs';
  return answering?.rollout.releaseId > holds && !past.rolledBackFrom.has(holds)
    ? 'a later rollout had replaced its instruction'
    : null;
}

/** A board may end without its network only if the server had no safe step to give it. */
export function endingCutOff(facts) {
  const { holds, inTrial, runsActive } = facts.truth;
  // A board that has tried its earlier release has told the server all that it needs to know.
  const excuse = whyCutOff(facts) ?? (facts.past.rolledBackFrom.has(holds) ? null : facts.past.obscuredBy);
  const state = !runsActive ? 'expired' : inTrial ? 'on trial' : 'accepted';
  return excuse ? { outcome: 'unprotected', excuse } : { violation: `it stays cut off on ${holds} (${state})` };
}
