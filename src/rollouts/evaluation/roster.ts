import { isDeepStrictEqual as same } from 'node:util';
import { devicesIn } from '../../counting/counting.repository.ts';
import type { CountedRollout } from '../../counting/criteria.ts';
import { placeIn, type Tally, type Waiting } from '../../counting/profile.ts';
import { isStray, nextWaiting, type Roster } from '../../counting/roster.ts';
import { BATCH } from '../../counting/tallies.ts';
import { releaseOf } from '../../decisions/catalog.ts';
import { GIVEN_BACK, isCalledOff, isReverted } from '../../protocol/states.ts';
import type { Evaluation } from './evaluation.ts';
import { adopt, forgetGivenBack, setWaiting, withdrawUntold } from './members.repository.ts';

/**
 * Whom the rollout is for, or null if it takes in no more devices. It does so until a later rollout has completed for
 * the same devices, or its group is deleted. A bridge does so for as long as its last step does.
 */
export function rosterOf(evaluation: Evaluation): Roster | null {
  const { counted, catalog, release, rollout, steps, tallies } = evaluation;
  const { groups, rollouts } = tallies.criteria;
  const last = counted.leadsTo === null ? counted : rollouts.get(counted.leadsTo);
  const group = groups.find(({ id }) => id === counted.groupId) ?? null;
  if (isCalledOff(counted.state) || (counted.groupName !== null && !group)) return null;
  if (counted.state === 'completed' && (!last || isCalledOff(last.state) || isReplaced(last, evaluation))) return null;
  const leadsOnTo = steps.later.flatMap(({ releaseId }) => releaseOf(catalog, releaseId) ?? []);
  return { rollout: counted, rollouts, group, catalog, release, leadsOnTo, fallbackId: rollout.fallbackId };
}

function isReplaced({ state, number, groupId, releaseId }: CountedRollout, { others, catalog }: Evaluation): boolean {
  const filterOf = (id: string) => releaseOf(catalog, id)?.filter ?? null;
  const replaces = (later: CountedRollout) =>
    (later.groupName === null || (groupId !== null && later.groupId === groupId)) &&
    (filterOf(later.releaseId) === null || same(filterOf(later.releaseId), filterOf(releaseId)));
  const completedSince = others.filter(
    (other) => other.number > number && other.state === 'completed' && other.leadsTo === null,
  );
  return state === 'completed' && completedSince.some(replaces);
}

/** Of a recalled release's rollouts, the newest that was reverted takes the devices that none of them was for. */
function straysOf({ tallies, counted, release, others }: Evaluation): Tally[] {
  const isNewest = !others.some(
    (other) => other.number > counted.number && other.releaseId === release.id && isReverted(other.state),
  );
  const recalled = release.block?.takesBack === 'all' && isReverted(counted.state) && isNewest;
  return tallies.all.filter((tally) => isStray(tally, counted, tallies.criteria.rollouts, recalled));
}

export async function adoptStrays(evaluation: Evaluation): Promise<void> {
  const ids = await devicesIn(evaluation.tx, straysOf(evaluation), BATCH);
  if (ids.length === 0) return;
  await adopt(evaluation, ids);
  await evaluation.tallies.countNow(ids);
}

const WITHDRAWN: Waiting = { state: 'withdrawn', reason: '' };

/** Follows the group, or with no roster withdraws the devices that wait. Those that a wave has admitted stay. */
export async function updateRoster(evaluation: Evaluation, roster: Roster | null): Promise<void> {
  const { tx, tallies, rollout } = evaluation;
  const { number } = rollout;
  const strays = new Set(straysOf(evaluation));
  const next = (tally: Tally): Waiting | null => {
    const { state, reason = '' } = placeIn(tally, number) ?? {};
    const known = state ? ({ state, reason } as Waiting) : null;
    if (strays.has(tally)) return known;
    return roster ? nextWaiting(tally, roster) : state === 'pending' ? WITHDRAWN : known;
  };
  await tallies.setRoster(number, next);
  // A few wait with rows of their own: those that missed their turn, and the controls of a metric.
  const changed: string[] = [];
  for (const tally of tallies.all) {
    const { wave, state, reason } = tally.profile.places[number] ?? {};
    if (wave !== null || same(next(tally), { state, reason }) || changed.length >= BATCH) continue;
    const ids = await devicesIn(tx, [tally], BATCH);
    await setWaiting(evaluation, ids, next(tally));
    changed.push(...ids);
  }
  await tallies.countNow(changed);
  if (roster && !evaluation.release.blocked) await offerAgain(evaluation, next);
}

/** A device that gave way to a later rollout is this one's again, if that has been called off since. */
async function offerAgain(evaluation: Evaluation, next: (tally: Tally) => Waiting | null): Promise<void> {
  const { tx, tallies, rollout } = evaluation;
  const isFree = (tally: Tally) => {
    const place = tally.profile.places[rollout.number];
    const gaveWay = place && place.wave !== null && GIVEN_BACK.includes(place.state) && place.failure === null;
    return gaveWay && next(tally)?.state === 'pending';
  };
  const ids = await devicesIn(tx, tallies.all.filter(isFree), BATCH);
  if (ids.length === 0) return;
  await forgetGivenBack(evaluation, ids);
  await tallies.countNow(ids);
  evaluation.lookAgainSoon();
}

/** Devices that have been told nothing need no word that the rollout is off. */
export async function dropUntold(evaluation: Evaluation): Promise<void> {
  const { tx, tallies, rollout } = evaluation;
  const isUntold = ({ profile }: Tally) => {
    const place = profile.places[rollout.number];
    return place !== undefined && !place.tried && (place.state === 'pending' || place.state === 'offered');
  };
  const ids = await devicesIn(tx, tallies.all.filter(isUntold), BATCH);
  if (ids.length === 0) return;
  await withdrawUntold(evaluation, ids);
  await tallies.countNow(ids);
}
