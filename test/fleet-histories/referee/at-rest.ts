import { isNewer, isReverted, stands } from './fleet.ts';
import { waysBack } from './way-back.ts';

// What must hold once every board is back and all is quiet.

export function judgeRest(referee, devices) {
  const { fleet } = referee;
  for (const board of fleet.boards.values()) {
    judgeKept(referee, board, devices.find(({ serial }) => serial === board.serial) ?? {});
    const rollout = fleet.rolloutsFor(board).findLast(stands);
    if (rollout && fleet.isUsable(rollout.version) && !fleet.isBad(rollout.version))
      judgeReached(referee, board, rollout);
  }
  for (const { name, state } of fleet.rollouts.values())
    if (state === 'reverting') referee.object('rollout-state', `${name} stays reverting for good.`);
}

/** No board keeps a release from which it was called back, unless it has no way back and is listed for a person. */
function judgeKept(referee, board, { attention, onBlockedRelease }) {
  const { fleet } = referee;
  const { serial, flash } = board;
  const blocked = fleet.blocks.has(flash.version);
  const install = flash.onTrial ? board.trying : board.accepted.at(-1);
  const otherBank = board.accepted.at(-1);
  if (flash.onTrial && attention === 'stranded' && fleet.blocks.has(otherBank.version) && otherBank.mayGoBack)
    return referee.excuse('keeps: was called back from its other bank too');
  if (flash.onTrial && (blocked || install?.duty))
    return referee.object('left-on-trial', `${serial} is left on trial of ${flash.version}.`);
  if (blocked && !attention && !onBlockedRelease)
    referee.object('unlisted', `${serial} keeps ${flash.version}, which is blocked, and is not listed as doing so.`);
  if (blocked && attention === 'stranded' && !board.accepted.some((one) => one.mayGoBack))
    referee.object('needlessly-stranded', `${serial} is listed as stranded, though nothing calls it back.`);
  if (!install?.duty)
    return blocked && referee.excuse(install.mayGoBack ? 'keeps: duty unclear' : 'keeps: not watched');
  const givenAgain = (one) => one.startedAt > install.duty.at && one.wasFor.has(serial);
  if (fleet.rolloutsOf(flash.version).some(givenAgain)) return referee.excuse('keeps: rolled out again');
  const { due } = waysBack(fleet, board);
  const keeps = `${serial} keeps ${flash.version}, though ${install.duty.why}`;
  if (!attention) referee.object('not-taken-back', `${keeps}, and is not listed for a person.`);
  else if (due && !fleet.failsOn(board, due.version))
    referee.object('needlessly-stranded', `${keeps}. It is ${attention}, but could go back to ${due.version}.`);
  else referee.excuse('keeps: no way back');
}

/** A board ends on the release of the newest rollout that stands and is for it. */
function judgeReached(referee, board, rollout) {
  const { serial, flash } = board;
  if (flash.version === rollout.version && !flash.onTrial) return;
  const excuse = excuseForMissing(referee.fleet, board, rollout);
  if (excuse) return referee.excuse(`not reached: ${excuse}`);
  const runs = `${flash.version}${flash.onTrial ? ' on trial' : ''}`;
  referee.object(
    'not-reached',
    `${serial} ends on ${runs}, though ${rollout.name} (${rollout.state}) is for it. ${rollout.verdict?.sentence}`,
  );
}

function excuseForMissing(fleet, board, rollout) {
  const { serial, flash, accepted, joinedAt } = board;
  const later = [...fleet.rollouts.values()].filter((one) => isNewer(one, rollout) && one.wasFor.has(serial));
  const cameLater = joinedAt > rollout.startedAt || rollout.wasNotFor.has(serial);
  const revertedSince = (one) => isReverted(one) && one.revertedAt > rollout.startedAt && one.wasFor.has(serial);
  const takenBack = (one) => one.version === rollout.version && one.takenBack;
  const someAreIll = [...fleet.boards.values()].some((one) => fleet.failsOn(one, one.flash.version));
  if (rollout.state === 'scheduled' && rollout.inSeconds > 3600) return 'its start is days away';
  if (rollout.state === 'paused' && rollout.hold === 'operator') return 'paused by a person';
  if (rollout.state === 'paused' && !rollout.wasBlocked) return 'paused over a doubt';
  if (later.some(({ version }) => version === flash.version)) return "on a later rollout's release";
  if (cameLater && parseInt(flash.version) > parseInt(rollout.version)) return 'came later with newer firmware';
  if (fleet.rolloutsOf(rollout.version).some(revertedSince)) return 'another rollout of the release was reverted';
  if (rollout.wasBlocked && accepted.some(takenBack)) return 'taken back before the block was cleared';
  const { outcome, controls } = rollout.verdict ?? {};
  const isHeld = outcome === 'inconclusive' || controls?.failed >= 2 || fleet.failsOn(board, flash.version);
  if (someAreIll && isHeld) return 'ill boards look like an outage';
  return null;
}
