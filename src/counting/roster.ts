import { isNewer, releaseOf } from '../decisions/catalog.ts';
import { FACTS } from '../protocol/filter.ts';
import { isCalledOff, isReverted } from '../protocol/states.ts';
import { type Audience, isInAudience, obstacleNow } from './audience.ts';
import type { CountedRollout, Criteria } from './criteria.ts';
import { hasSay, placeIn, type Profile, type Tally, type Waiting } from './profile.ts';

/** A rollout, as far as it decides who waits for it. */
export interface Roster extends Audience {
  rollout: CountedRollout;
  fallbackId: string | null;
  rollouts: Criteria['rollouts'];
}

export function waitingAs(profile: Profile, audience: Audience): Waiting {
  const obstacle = obstacleNow(profile, audience);
  return obstacle === null ? { state: 'pending', reason: '' } : skipped(obstacle);
}

const skipped = (reason: string): Waiting => ({ state: 'skipped', reason });

/** The newest rollout that is for these devices, whether it has admitted them or they wait for it. 0 if there is none. */
export function ownerOf({ profile, rosters }: Tally, rollouts: Criteria['rollouts']): number {
  let owner = 0;
  for (const places of [rosters, profile.places]) {
    for (const key in places) {
      const [rollout, place] = [rollouts.get(Number(key)), profile.places[key]];
      if (!rollout || rollout.number < owner || places[key]?.state === 'withdrawn') continue;
      const isAdmitted = place && place.wave !== null;
      // One that was called off keeps only the devices that keep its release.
      const stands = !isCalledOff(rollout.state) || (rollout.state === 'cancelled' && place?.state === 'accepted');
      if (stands && (!isAdmitted || hasSay(place))) owner = rollout.number;
    }
  }
  return owner;
}

/**
 * Where devices that no wave has admitted should stand, as the rollout follows its group: late joiners come on, and
 * devices that have left go. Null is off the roster.
 */
export function nextWaiting(tally: Tally, roster: Roster): Waiting | null {
  const { profile } = tally;
  const { number, leadsTo } = roster.rollout;
  const lastStep = leadsTo ?? number;
  // A group that selects by release would lose its devices to the first bridge, and one by state whenever they report.
  const wasLed = profile.governor < number && roster.rollouts.get(profile.governor)?.leadsTo === lastStep;
  const isOnIt = placeIn(tally, number) !== undefined;
  if (!isInAudience(profile, roster, wasLed ? FACTS : isOnIt ? ['state'] : [])) return null;
  const owner = ownerOf(tally, roster.rollouts);
  if (!isOnIt && (profile.governor > number || owner > lastStep || isAhead(profile, roster))) return null;
  const waiting = waitingAs(profile, roster);
  if (waiting.state === 'skipped') return waiting;
  if (owner > lastStep) return skipped(`Rollout ${owner} has taken it over.`);
  const comesAnew = roster.rollout.state === 'completed' && placeIn(tally, number)?.state !== 'pending';
  if (comesAnew && isAhead(profile, roster)) return skipped('It runs newer firmware, or has yet to report.');
  const revert = revertSince(tally, roster);
  return revert ? skipped(`Rollout ${revert.number} has taken it back from ${roster.release.version}.`) : waiting;
}

/** Whoever took these devices back from the release would not have an older rollout give it to them again. */
function revertSince(tally: Tally, { rollout, rollouts }: Roster): CountedRollout | undefined {
  return [...Object.keys(tally.rosters), ...Object.keys(tally.profile.places)]
    .flatMap((number) => rollouts.get(Number(number)) ?? [])
    .filter(({ state, releaseId }) => isReverted(state) && releaseId === rollout.releaseId)
    .find(({ number, changedAt }) => number > rollout.number || changedAt > rollout.createdAt);
}

/**
 * A device that comes with newer firmware must not be taken back to this release, nor may one that has yet to say what
 * it runs. The firmware's own versions say which is newer. Only where they do not, the order of upload does.
 */
function isAhead({ state, releaseId, accepted }: Profile, { catalog, release, fallbackId }: Roster): boolean {
  if (state === 'new') return true;
  const running = releaseOf(catalog, releaseId);
  if (!running) return isNewer({ fwVersions: [...(accepted.versions ?? [])] }, release) ?? false;
  return running.id !== fallbackId && (isNewer(running, release) ?? running.id > release.id);
}

/**
 * What a board reports outranks what the server remembers, as after a restore. So a rollout takes in devices that run
 * its release although no rollout has a record of giving it to them: those that were waiting for it, and after a recall all.
 */
export function isStray(
  tally: Tally,
  rollout: CountedRollout,
  rollouts: Criteria['rollouts'],
  recalled: boolean,
): boolean {
  const { status, releaseId, state, earlier, places } = tally.profile;
  if (releaseId !== rollout.releaseId || status !== 'active' || rollout.state === 'cancelled') return false;
  const held = Object.entries(places).map(([number, place]) => ({ ...rollouts.get(Number(number)), place }));
  if (held.some((other) => other.releaseId === releaseId && hasSay(other.place))) return false;
  // It may be on its way back through this release, or out of a trial that the other bank would end.
  if (held.some(({ place }) => hasSay(place) && ['reverting', 'rolling-back'].includes(place.state))) return false;
  if (recalled) return true;
  const hasChanged = earlier.length > 0 || state === 'in-trial';
  const isLatest = held.every(({ number = 0 }) => number <= rollout.number);
  return (
    hasChanged && isLatest && ['pending', 'withdrawn', 'reverted'].includes(placeIn(tally, rollout.number)?.state ?? '')
  );
}
