/** The referee and the server may date an event differently by the few seconds of a round's work. */
const MARGIN_MS = 5000;

function watchEnd({ rollout, acceptedAt }) {
  return Math.max(rollout.endedAt ?? Infinity, acceptedAt ?? Infinity) + rollout.policy.watchSeconds * 1000;
}

/** Leaving a release ends the watch on it. Whether a return begins another is left to the server. */
export function isSurelyWatched(install, at) {
  return Boolean(install.rollout) && !install.left && !install.unclear && at < watchEnd(install) - MARGIN_MS;
}

/** Probes and outages prolong a watch, which shows as a rollout that has not settled. */
export function mayBeWatched(install, at) {
  if (install.unclear || install.returned) return true;
  return Boolean(install.rollout) && (at < watchEnd(install) + MARGIN_MS || !install.rollout.wasSettled);
}
