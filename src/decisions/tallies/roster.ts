import { FACTS } from '../../protocol/filter.ts';
import { type Audience, isInAudience, obstacleNow } from './audience.ts';
import { isOnAnyRoster, placeIn, type Profile, type Tally, type Waiting } from './profile.ts';

export interface RosterTerms extends Audience {
  number: number;
  /** The numbers of the steps before it, and of its last step. */
  earlier: readonly number[];
  lastStep: number;
  rivals: readonly number[];
  /** The ids of the releases that are newer than its own. */
  newer: readonly string[];
}

export function waitingAs(profile: Profile, audience: Audience): Waiting {
  const obstacle = obstacleNow(profile, audience);
  return { state: obstacle === null ? 'pending' : 'skipped', reason: obstacle ?? '' };
}

/**
 * Where devices that no wave has admitted should stand, as the rollout follows its group: late joiners come on, and
 * devices that have left go. Null is off the roster.
 */
export function nextWaiting(tally: Tally, terms: RosterTerms): Waiting | null {
  const { profile } = tally;
  // A group that selects by release would lose its devices to the first bridge, and one by state whenever they report.
  const led = terms.earlier.includes(profile.governor) && isInAudience(profile, terms, FACTS);
  const belongs = placeIn(tally, terms.number)
    ? led || isInAudience(profile, terms, ['state'])
    : (led || isInAudience(profile, terms)) && mayJoin(tally, terms);
  return belongs ? waitingAs(profile, terms) : null;
}

function mayJoin(tally: Tally, { number, lastStep, rivals, newer }: RosterTerms): boolean {
  const { state, releaseId, governor, places } = tally.profile;
  const inLaterRollout = Object.entries({ ...tally.rosters, ...places }).some(
    ([other, place]) => Number(other) > lastStep && place.state !== 'withdrawn',
  );
  // A device that comes from the factory with a newer release must not be taken back to this one.
  const isAhead = state === 'new' || newer.some((id) => id === releaseId);
  return governor < number && !inLaterRollout && !isAhead && !isOnAnyRoster(tally, rivals);
}
