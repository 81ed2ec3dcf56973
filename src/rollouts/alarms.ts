import { countOf } from '../decisions/counting.ts';
import { counted } from '../formats/text.ts';
import { sql, type Sql, type Transaction } from '../platform/database/database.ts';
import type { RolloutSummary } from '../protocol/api/rollouts.ts';
import type { Verdict } from '../protocol/verdict.ts';
import { superseded } from './device-sql.ts';
import type { Rollout } from './rollout.ts';

/** Members m and devices d that a rollout has left for a person, and that nobody has seen to since. */
export const needingAPerson = (number: number): Sql => sql`members m JOIN devices d ON d.id = m.device_id
  WHERE m.rollout_number = ${number} AND m.state IN ('stranded', 'quarantined')
    AND d.attention IS NOT NULL AND d.status = 'active' AND NOT ${superseded(number)}`;

export type BadNews = Pick<RolloutSummary, 'alarm' | 'needAPerson'>;

export async function badNewsOf(db: Transaction, rollout: Rollout): Promise<BadNews> {
  const left = await db.$queryRaw<{ state: string; count: number }[]>`
    SELECT m.state, count(*)::int FROM ${needingAPerson(rollout.number)} GROUP BY 1 ORDER BY 1 DESC`;
  const needAPerson = countOf(left);
  const kinds = left.map(({ state, count }) => `${count} ${state}`).join(', ');
  const needs =
    needAPerson > 0 && `${counted(needAPerson, 'device')} ${needAPerson > 1 ? 'need' : 'needs'} a person: ${kinds}.`;
  const cause = await causeOfRevert(db, rollout);
  const alarm = [cause ?? troubleWith(rollout), needs].filter(Boolean).join(' ') || null;
  return { alarm, needAPerson };
}

/** From the timeline, since a second revert, to name a fallback, replaces the rollout's own reason. */
async function causeOfRevert(db: Transaction, { id, state, reason }: Rollout): Promise<string | null> {
  if (state !== 'reverting' && state !== 'reverted') return null;
  const first = await db.event.findFirst({
    where: { rolloutId: id, deviceId: null, type: 'rollout.reverting' },
    orderBy: { id: 'asc' },
  });
  return first?.message ?? reason;
}

function troubleWith({ state, reason, verdict }: Rollout): string | null {
  const { outcome, sentence = null } = (verdict as Verdict | null) ?? {};
  if (state === 'paused') return reason;
  return state === 'completed' && (outcome === 'fail' || outcome === 'inconclusive') ? sentence : null;
}
