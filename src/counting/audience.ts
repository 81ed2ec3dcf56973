import { type Fact, meets, namesFact } from '../protocol/filter.ts';
import { valueIn } from '../decisions/amounts.ts';
import { isBelowFloor, type Model, type Release, releaseOf } from '../decisions/catalog.ts';
import { bridgesTo, hasCrossed, isFor, needsBridge, notForIt } from '../decisions/conditions.ts';
import type { CountedGroup } from './criteria.ts';
import type { Profile } from './profile.ts';

/** Whom a rollout is for. */
export interface Audience {
  /** Null for every device of the model. */
  group: CountedGroup | null;
  catalog: Model;
  release: Release;
  /** For a bridge, the releases of the steps after it. */
  leadsOnTo?: Release[];
}

/** The steps of a rollout of the release: its bridges, and then itself. */
export function stepsOf<Last extends Audience>(last: Last): (Last & Audience)[] {
  const releases = [...bridgesTo(last.catalog, last.release), last.release];
  return releases.map((release, step) => ({ ...last, release, leadsOnTo: releases.slice(step + 1) }));
}

/** The labels and attributes that decide who is in it, and who has a way back. */
export const labelsOf = ({ group, catalog }: Pick<Audience, 'group' | 'catalog'>): string[] =>
  [group, ...catalog.releases.values()].flatMap((limited) => limited?.filter ?? []).map(({ key }) => key);

/**
 * The devices that the operator named, whether or not the release is for them.
 * Conditions on the facts in `ignoring` count as met. Labels of the same names still count.
 */
export function isAddressed(profile: Profile, { group, catalog }: Audience, ignoring: readonly Fact[] = []): boolean {
  if (!profile.enrolled || profile.status === 'revoked') return false;
  if (!group) return true;
  if (!group.filter) return profile.groups.includes(group.id);
  const facts = {
    release: releaseOf(catalog, profile.releaseId)?.version,
    state: profile.silent ? 'silent' : profile.state,
  };
  return meets(group.filter, (condition) => {
    const label = valueIn(profile.values, condition.key);
    if (label !== undefined || !namesFact(condition)) return label;
    if (!ignoring.includes(condition.key)) return facts[condition.key];
    return condition.op === 'in' ? condition.values[0] : undefined;
  });
}

/** A device that the release is not for stays off the roster, and so is free for the rollout of its own variant. */
export function isInAudience(profile: Profile, audience: Audience, ignoring?: readonly Fact[]): boolean {
  const { catalog, release, leadsOnTo = [] } = audience;
  return (
    isAddressed(profile, audience, ignoring) &&
    [release, ...leadsOnTo].every((step) => isFor(step, profile.values)) &&
    !(leadsOnTo.length > 0 && hasCrossed(catalog, profile.accepted, release))
  );
}

/** Why the device cannot get to the release, even over its bridges; or null. */
export function obstacleOnTheWay(profile: Profile, { catalog, release }: Audience): string | null {
  if (!isFor(release, profile.values)) return `${notForIt(release)}.`;
  const own = ownObstacle(profile, release);
  if (own) return own;
  for (const bridge of bridgesTo(catalog, release).filter((step) => !hasCrossed(catalog, profile.accepted, step))) {
    const needed = needsBridge(release, bridge);
    if (!isFor(bridge, profile.values)) return `${needed}, and ${notForIt(bridge)}.`;
    if (isBelowFloor(bridge, profile.floors)) return `${needed}, which is below its version floor.`;
  }
  return null;
}

/** Why the device cannot take the release now, or null. */
export function obstacleNow(profile: Profile, audience: Audience): string | null {
  const { catalog, release } = audience;
  const bridge = releaseOf(catalog, release.requiresId ?? null);
  const waits = bridge && !hasCrossed(catalog, profile.accepted, bridge);
  return obstacleOnTheWay(profile, audience) ?? (waits ? `${needsBridge(release, bridge)}.` : null);
}

/** What in the device's own state keeps it from the release. The planner decides for itself once a device is admitted. */
function ownObstacle(
  { status, releaseId, state, pinned, attention, floors }: Profile,
  release: Release,
): string | null {
  if (status === 'revoked') return 'It is revoked.';
  if (status === 'pending') return 'It awaits approval.';
  if (releaseId === release.id && state !== 'in-trial') return `It already runs ${release.version}.`;
  if (pinned) return 'It is pinned.';
  if (attention === 'cloned') return 'Two boards share its identity.';
  if (state === 'stuck') return 'It is stuck in trial.';
  if (state === 'metadata-damaged') return 'Its metadata is damaged.';
  if (state === 'wrong-model') return 'Its metadata does not fit the model.';
  return isBelowFloor(release, floors) ? `${release.version} is below its version floor.` : null;
}

/** The device is to take the step's release, now or after the steps before it. */
export const isTaker = (profile: Profile, step: Audience) =>
  isInAudience(profile, step) && obstacleOnTheWay(profile, step) === null;
