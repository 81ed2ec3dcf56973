import { isNewer, isReverted } from './fleet.ts';
import { isSurelyWatched, mayBeWatched } from './watch.ts';

// Who goes back after each event. An install that is called back has `mayGoBack`, and also a `duty` if it must.

const CANARIES = 5;

function* installsOf(fleet, version) {
  for (const board of fleet.boards.values())
    for (const install of new Set([...board.accepted, board.trying]))
      if (install?.version === version && !install.takenBack) yield [install, board];
}

/** A duty that comes from a block alone ends with that block. */
function callBack(install, why, { at, fallback, outlastsBlock = false }) {
  install.mayGoBack = true;
  if (why && !install.duty?.outlastsBlock) install.duty = { why, at, outlastsBlock };
  if (fallback) (install.fallbacks ??= []).push(fallback);
}

/** Of two rollouts of one release that have both admitted a board, either may count it as its own. */
export function markShared(fleet, version) {
  for (const [install, { serial }] of installsOf(fleet, version))
    if (fleet.rolloutsOf(version).some((other) => other.admitted.has(serial) && isNewer(other, install.rollout)))
      install.unclear = true;
}

/** A failed test also reverts a rollout in which only some boards are still under watch. */
export function revertRollout(fleet, rollout, { at, fallback, onlyWatched = false }) {
  for (const [install, { serial }] of installsOf(fleet, rollout.version)) {
    const own = install.rollout === rollout;
    const spared = onlyWatched && rollout.hadEnded && !isSurelyWatched(install, at);
    const why = own && !install.unclear && !spared ? `${rollout.name} was reverted` : null;
    if (own || rollout.admitted.has(serial))
      callBack(install, why, { at, fallback: fallback ?? rollout.fallback, outlastsBlock: true });
  }
}

/** Any block takes back what is staged or on trial. A bad release may go on to fail the tests while it is blocked. */
export function block(fleet, version, at) {
  for (const [install, board] of installsOf(fleet, version)) {
    if (install === board.trying) callBack(install, install.isWayBack ? null : 'it was on trial at the block', { at });
    else if (fleet.isBad(version) && mayBeWatched(install, at)) callBack(install, null, { at });
  }
}

export function failRelease(fleet, version, at) {
  for (const [install] of installsOf(fleet, version))
    if (isSurelyWatched(install, at)) callBack(install, 'it was under watch when the release failed', { at });
}

export function recall(fleet, version, { at, fallback }) {
  fleet.recalls.set(version, { fallback: fallback ?? fleet.recalls.get(version)?.fallback });
  for (const [install] of installsOf(fleet, version)) callBack(install, 'it was recalled', { at, fallback });
}

export function clear(fleet, version) {
  fleet.recalls.delete(version);
  for (const [install] of installsOf(fleet, version))
    if (!install.duty?.outlastsBlock && !(install.rollout && isReverted(install.rollout))) install.duty = undefined;
}

/** The API does not say whether a rollout's own limit or the statistical tests have ended it. */
export function mayHaveHitOwnLimit(fleet, rollout) {
  const tried = [...fleet.boards.values()].filter(({ installs }) => installs.some((one) => one.rollout === rollout));
  const failed = tried.filter((board) => fleet.failsOn(board, rollout.version));
  const surelyCounted = (board) => !board.disturbed && fleet.rolloutsFor(board).at(-1) === rollout;
  const counted = tried.filter(surelyCounted);
  const allOfFew = counted.length < CANARIES && counted.every((board) => failed.includes(board));
  // Whoever sets a limit on failures has a silent board count as one.
  const lost = tried.filter((board) => failed.includes(board) || board.wentAway);
  return lost.length > (rollout.policy.maxFailures ?? Infinity) || (failed.length > 0 && allOfFew);
}
