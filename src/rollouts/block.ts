import { afterBlock } from '../decisions/waves/blocks.ts';
import { touchCatalog } from '../models/models.service.ts';
import type { Prisma, Transaction } from '../platform/database/database.ts';
import { BLOCK_REACHES, type BlockReach } from '../protocol/states.ts';
import { asRollout, isWatchOver, type RolloutRow } from './rollout.ts';

export interface Blocking {
  takesBack: BlockReach;
  reason: string;
  /** Absent where the server decides. */
  actor?: string;
  now: Date;
}

/**
 * Blocks the firmware of a rollout's release, under whatever version, and ends or pauses its other rollouts. It writes
 * no device, so it is one short commit in a fleet of any size. Returns the numbers of the rollouts that it has changed.
 */
export async function blockRelease(tx: Transaction, lead: RolloutRow, blocking: Blocking): Promise<number[]> {
  const { modelId, tenantId } = lead;
  const { takesBack, reason, actor, now } = blocking;
  await touchCatalog(tx, modelId);
  const { version, payload } = await tx.release.findUniqueOrThrow({ where: { id: lead.releaseId } });
  const where = { modelId_payload: { modelId, payload } };
  const known = await tx.block.findUnique({ where });
  const block = { version, reason, takesBack, at: now };
  if (BLOCK_REACHES.indexOf(takesBack) > BLOCK_REACHES.findIndex((reach) => reach === known?.takesBack))
    await tx.block.upsert({ where, update: block, create: { modelId, payload, ...block } });

  const others = (await tx.rollout.findMany({ where: { modelId, release: { payload }, id: { not: lead.id } } })).map(
    asRollout,
  );
  const fates = others.map((other) => afterBlock({ ...other, watchOver: isWatchOver(other, now) }, takesBack));
  const message = `${version} is blocked. ${reason}`;
  const changes = {
    reverting: { hold: null, changedAt: now, watchUntil: null, judgedSince: now },
    cancelled: { hold: null },
    paused: { hold: 'inconclusive' },
  } satisfies Record<string, Prisma.RolloutUncheckedUpdateManyInput>;
  for (const [state, change] of Object.entries(changes)) {
    const ids = others.filter((_, index) => fates[index] === state).map(({ id }) => id);
    if (ids.length === 0) continue;
    const data = { ...change, state, reason: message, active: true, dueAt: now, revision: { increment: 1 } };
    await tx.rollout.updateMany({ where: { id: { in: ids } }, data });
    await tx.event.createMany({
      data: ids.map((rolloutId) => ({
        tenantId,
        rolloutId,
        type: `rollout.${state}`,
        message,
        actor,
        secondary: true,
        at: now,
      })),
    });
  }
  return [lead, ...others.filter((_, index) => fates[index])].map(({ number }) => number);
}
