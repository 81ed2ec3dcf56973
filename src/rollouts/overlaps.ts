import { type Audience, isInAudience } from '../counting/audience.ts';
import { firstSerials } from '../counting/counting.repository.ts';
import type { CountedRollout } from '../counting/criteria.ts';
import type { Tally } from '../counting/profile.ts';
import { ownerOf } from '../counting/roster.ts';
import type { Tallies } from '../counting/tallies.ts';
import { countOf } from '../decisions/amounts.ts';
import type { Actor } from '../platform/http/route.ts';
import type { PreflightView } from '../protocol/api/rollouts.ts';
import { isCalledOff, isLive } from '../protocol/states.ts';
import { asRollout } from './rollout.ts';
import { changeState } from './state-change.ts';

/** A live rollout that has devices which a new one is for. */
export interface Overlap {
  rollout: CountedRollout;
  shared: Tally[];
  /** The new one would leave it no device. */
  isWhole: boolean;
}

export function overlapsOf({ all, criteria: { rollouts } }: Tallies, audience: Audience): Overlap[] {
  const live = [...rollouts.values()].filter(({ state }) => isLive(state));
  const owned = new Map(live.map(({ number }) => [number, [] as Tally[]]));
  for (const tally of all) if (tally.profile.status !== 'revoked') owned.get(ownerOf(tally, rollouts))?.push(tally);
  return live.flatMap((rollout) => {
    const own = owned.get(rollout.number) ?? [];
    const shared = own.filter(({ profile }) => isInAudience(profile, audience));
    return shared.length > 0 ? { rollout, shared, isWhole: shared.length === own.length } : [];
  });
}

export function overlapView({ rollout, shared }: Overlap, { catalog }: Audience): PreflightView['overlaps'][number] {
  const { id, number, releaseId } = rollout;
  return { id, number, release: catalog.releases.get(releaseId)?.version ?? '', devices: countOf(shared) };
}

export async function describeOverlap({ tx, modelId }: Tallies, overlap: Overlap, audience: Audience): Promise<string> {
  const { id, release, devices } = overlapView(overlap, audience);
  const [serial] = await firstSerials(tx, modelId, overlap.shared, 1);
  const who = `${serial}${devices > 1 ? ` and ${devices - 1} more devices are` : ' is'}`;
  return `${who} in rollout ${id} of ${release}, which is ${overlap.rollout.state}. Let it end, cancel it, or take its devices over with --supersede.`;
}

/** The newer rollout has the devices by being newer. It remains to end those that have none left, and to tell the others. */
export async function supersede(
  { tx, criteria }: Tallies,
  overlaps: Overlap[],
  by: { id: string; number: number },
  actor: Actor,
) {
  const now = new Date(criteria.now);
  for (const {
    rollout: { id },
    shared,
    isWhole,
  } of overlaps) {
    const rollout = asRollout(await tx.rollout.findUniqueOrThrow({ where: { id } }));
    if (isCalledOff(rollout.state)) continue;
    const reason = `Rollout ${by.number} has taken over ${isWhole ? 'all' : `${countOf(shared)} of`} its devices.`;
    const told = { actor: actor.name, secondary: true };
    const change = { state: 'cancelled', hold: null, supersededBy: by.id } as const;
    if (isWhole) await changeState(tx, rollout, { type: 'cancelled', reason, change, ...told }, now);
    else
      await tx.event.create({
        data: { tenantId: actor.tenantId, rolloutId: id, type: 'rollout.changed', message: reason, ...told, at: now },
      });
  }
}
