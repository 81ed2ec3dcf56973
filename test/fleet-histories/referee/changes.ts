import { isNewer, stands } from './fleet.ts';
import { waysBack } from './way-back.ts';

// No board changes except by a rollout that has admitted it, or by a way back.

export function judgeOrder(referee, board, { kind, version }) {
  const { trying } = board;
  if (kind === 'update') judgeUpdate(referee, board, version);
  if (kind === 'accept' && trying && !trying.isWayBack && !referee.fleet.isUsable(trying.version))
    referee.object('accepts-blocked', `${board.serial} is told to accept ${trying.version}, which is blocked.`);
  if (kind === 'revert' && trying && !mayEndTrial(referee.fleet, board))
    referee.object('needless-revert', `${board.serial} is told to leave a sound trial of ${trying.version}.`);
}

/** Follows a board's flash from a trial to its end. */
export function noteFlash(board, flash, at) {
  const { trying, accepted } = board;
  const [before, last] = [board.flash, accepted.at(-1)];
  board.flash = flash;
  if (!trying) return;
  if (flash.version !== trying.version) {
    if (before.onTrial) board.trying = null;
  } else if (flash.onTrial) last.left ||= !trying.isWayBack;
  else {
    last.takenBack = trying.isWayBack;
    last.left = true;
    const returned = { returned: true, left: true };
    accepted.push(trying.to ? Object.assign(trying.to, returned) : Object.assign(trying, { acceptedAt: at }));
    if (trying.to && trying.mayGoBack)
      Object.assign(trying.to, { mayGoBack: true, fallbacks: trying.to.fallbacks ?? trying.fallbacks });
    board.trying = null;
  }
}

function judgeUpdate(referee, board, version) {
  const { fleet } = referee;
  const from = board.accepted.at(-1);
  const rollout = fleet.rolloutsOf(version).findLast((one) => mayGive(fleet, one, board));
  const { allowed } = waysBack(fleet, board);
  const isProbe = fleet.failsOn(board, from.version);
  const mayLeave = from.mayGoBack || isProbe;
  const to = mayLeave ? allowed.find((one) => one.version === version) : undefined;
  const forward = rollout && (!to || isNewer(rollout, from.rollout));
  board.trying = forward ? { version, rollout, unclear: Boolean(to) } : { version, isWayBack: true, to };
  if (to && !forward && rollout && rollout !== to.rollout) to.unclear = true;
  board.installs.push(board.trying);
  if (rollout || to) return;
  board.trying.unclear = true;
  const told = `${board.serial} is told to go from ${from.version} to ${version}`;
  const right = allowed.map((one) => one.version).join(' or ') || 'none';
  if (from.mayGoBack) referee.object('wrong-way-back', `${told}, but its way back is ${right}.`);
  else referee.object('unordered-change', `${told}, but no rollout may give it that, and nothing calls it back.`);
}

function mayGive(fleet, rollout, board) {
  const from = board.accepted.at(-1);
  const admitted = rollout.admitted.has(board.serial) && rollout.wasFor.has(board.serial);
  const overtaken = from.rollout && isNewer(from.rollout, rollout) && !from.mayGoBack;
  const barred = rollout.barred.has(board.serial) || arrivedWithNewer(fleet, rollout, board);
  return admitted && stands(rollout) && fleet.isUsable(rollout.version) && !overtaken && !barred;
}

function arrivedWithNewer(fleet, rollout, { accepted, joinedAt }) {
  const { version, shipped } = accepted.at(-1);
  const newer = parseInt(version) > parseInt(rollout.version) && version !== rollout.fallback;
  return shipped && newer && joinedAt > rollout.endedAt && !fleet.blocks.has(version);
}

function mayEndTrial(fleet, board) {
  const { version, rollout, isWayBack, mayGoBack, unclear } = board.trying;
  if (isWayBack || mayGoBack || unclear || board.disturbed || fleet.isBad(version)) return true;
  const superseded = [...fleet.rollouts.values()].some((one) => one.wasFor.has(board.serial) && isNewer(one, rollout));
  const wasIll = fleet.failsOn(board, board.accepted.at(-1).version);
  return !stands(rollout) || superseded || wasIll || rollout.wasNotFor.has(board.serial);
}
