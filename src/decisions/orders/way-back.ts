import type { Values } from '../amounts.ts';
import { isBelowFloor, type Model, type Release, releaseOf } from '../catalog.ts';
import { unmetCondition } from '../conditions.ts';
import type { Situation } from './member.ts';

export interface WayBackQuestion {
  /** The release that the device would leave. */
  fromId: string;
  /** The releases that it has accepted, the latest first. */
  ran: readonly (string | null)[];
  fallbackId: string | null;
  floors: readonly number[];
  values: Values;
}

/** The latest release that the device ran, that is not blocked and that it can take; else the fallback; or why none will do. */
export function wayBack(model: Model, { fromId, ran, fallbackId, floors, values }: WayBackQuestion): Release | string {
  let firstObstacle: string | undefined;
  for (const id of [...ran, fallbackId]) {
    const release = id === fromId ? undefined : releaseOf(model, id);
    if (!release) continue;
    const obstacle =
      obstacleToRelease(release, floors) ?? unmetCondition(model, release, { releaseId: fromId }, values);
    if (obstacle === null) return release;
    firstObstacle ??= obstacle;
  }
  return firstObstacle ?? 'its earlier release is unknown';
}

export const earlierRelease = ({ observed, member, rollout, values }: Situation, floors: readonly number[]) =>
  wayBack(observed.model, {
    fromId: rollout.releaseId,
    ran: [...observed.record.ran, member.wayBackId],
    fallbackId: rollout.fallbackId,
    floors,
    values,
  });

export function obstacleToRelease(release: Release, floors: readonly number[]): string | null {
  if (release.blocked) return `${release.version} is blocked`;
  if (!release.trusted) return `the signer of ${release.version} is no longer trusted`;
  return isBelowFloor(release, floors) ? `${release.version} is below its version floor` : null;
}
