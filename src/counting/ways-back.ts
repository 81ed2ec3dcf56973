import type { Model } from '../decisions/catalog.ts';
import { wayBack } from '../decisions/orders/way-back.ts';
import type { RevertPaths } from '../protocol/api/rollouts.ts';
import type { Place, Profile } from './profile.ts';

/** Where these devices would go from the release, or why they could not. */
export const wayBackOf = (
  { accepted, earlier, floors, values }: Profile,
  catalog: Model,
  fromId: string,
  fallbackId: string | null,
  place?: Place,
) =>
  wayBack(catalog, {
    fromId,
    ran: [accepted.releaseId, ...earlier, place?.wayBackId ?? null],
    fallbackId,
    floors,
    values,
  });

export interface Leaving {
  profile: Profile;
  count: number;
  /** Their place in the rollout that would take them back, if they have one. */
  place: Place | undefined;
  fallbackId: string | null;
}

/** How many devices would leave the release by each path. */
export function pathsOf(devices: readonly Leaving[], catalog: Model, releaseId: string): RevertPaths {
  const pathOf = ({ profile, place, fallbackId }: Leaving): keyof RevertPaths => {
    if (place?.state === 'installing') return 'withdraw';
    if (profile.releaseId !== releaseId || place?.state === 'skipped') return 'untouched';
    if (profile.state === 'in-trial') return 'revert';
    const isHeld = profile.pinned || profile.state === 'stuck';
    return isHeld || typeof wayBackOf(profile, catalog, releaseId, fallbackId, place) === 'string'
      ? 'noWayBack'
      : 'rollBack';
  };
  const paths = { untouched: 0, withdraw: 0, revert: 0, rollBack: 0, noWayBack: 0 };
  for (const leaving of devices) paths[pathOf(leaving)] += leaving.count;
  return paths;
}
