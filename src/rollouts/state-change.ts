import type { Position } from '../decisions/waves/progress.ts';
import { touchCatalog, touchModel } from '../models/models.service.ts';
import { secondsAfter } from '../platform/clock.ts';
import type { Prisma, Transaction } from '../platform/database/database.ts';
import type { EventOf } from '../protocol/event-types.ts';
import type { RolloutRow } from './rollout.ts';
import { wakeReplaced } from './rollouts.repository.ts';

export interface StateChange {
  type: EventOf<'rollout'>;
  reason: string;
  change: Partial<Position> & { fallbackId?: string; waveSizes?: number[]; supersededBy?: string };
  /** Absent where the server decides. */
  actor?: string;
  /** It follows from a change to another rollout, whose message to people speaks for both. */
  secondary?: boolean;
}

/** Moves a rollout, unless someone else has moved it since it was read: of an operator and a worker, one wins. */
export async function changeState(
  tx: Transaction,
  rollout: RolloutRow,
  { type, reason, change, actor, secondary }: StateChange,
  now: Date,
): Promise<boolean> {
  const { id, revision, tenantId, modelId, policy } = rollout;
  // A limit on a metric holds for the controls too, so they must be planned again once it is in force.
  await (change.wave === 1 && policy.metrics.length > 0 ? touchCatalog : touchModel)(tx, modelId);
  // That a revert has ended does not say why it began.
  const why = change.state === 'reverted' ? `${rollout.reason} ${reason}` : reason;
  const data = { ...change, ...consequences(rollout, change, now), reason: why, active: true, dueAt: now };
  const { count } = await tx.rollout.updateMany({
    where: { id, revision },
    data: { ...data, revision: { increment: 1 } },
  });
  if (count === 0) return false;
  // The rollout that this one had replaced takes in late joiners again.
  if (rollout.passedAt && (change.state === 'reverted' || change.state === 'cancelled'))
    await wakeReplaced(tx, modelId, now);
  await tx.event.create({
    data: { tenantId, rolloutId: id, type: `rollout.${type}`, message: reason, actor, secondary, at: now },
  });
  return true;
}

function consequences(
  rollout: RolloutRow,
  { state, wave, passedWave }: StateChange['change'],
  now: Date,
): Prisma.RolloutUpdateManyMutationInput {
  const judgedSince = rollout.judgedSince ?? now;
  if (wave !== undefined) return { waveOpenedAt: [...rollout.waveOpenedAt, now], judgedSince };
  if (passedWave === rollout.waveSizes.length) return { passedAt: now };
  // A bridge has no watch of its own, because the next step takes its devices.
  const watchUntil = secondsAfter(now, rollout.leadsTo === null ? rollout.policy.watchSeconds : 0);
  switch (state) {
    case 'completed':
      return { watchUntil };
    case 'cancelled':
      return rollout.wave > 0 ? { watchUntil: rollout.watchUntil ?? watchUntil } : {};
    case 'reverting':
      return { changedAt: now, watchUntil: null, judgedSince };
    case 'reverted':
      return { judgedSince: null };
    default:
      return state === 'running' && rollout.state === 'paused' ? { changedAt: now } : {};
  }
}
