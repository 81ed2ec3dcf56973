import { isDeepStrictEqual } from 'node:util';
import type { Transaction } from '../platform/database/database.ts';
import type { Counts, RolloutView } from '../protocol/api/rollouts.ts';
import type { MemberState } from '../protocol/states.ts';
import { compactMemberCounts } from '../tallies/member-counts.ts';
import type { Rollout } from './rollout.ts';

export interface StateCount {
  wave: number | null;
  state: MemberState;
  count: number;
  failed: number;
}

/** The devices that have rows and those that wait in tallies, in one statement, so that none is counted twice. */
export function countMembers(db: Transaction, { number, modelId }: Rollout): Promise<StateCount[]> {
  return db.$queryRaw`
    SELECT wave, state, sum(count)::int AS count, coalesce(sum(count) FILTER (WHERE failed), 0)::int AS failed FROM (
      SELECT wave, state, failed, count FROM member_counts WHERE rollout_number = ${number} UNION ALL
      SELECT NULL, rosters -> ${String(number)}::text ->> 'state', false, count FROM tallies
      WHERE model_id = ${modelId}::uuid AND rosters ? ${String(number)}::text) counts
    GROUP BY 1, 2 HAVING sum(count) > 0`;
}

export function commonestFailures(db: Transaction, { number }: Rollout): Promise<RolloutView['failures']> {
  return db.$queryRaw`
    SELECT failure AS cause, failure_reason AS reason, count(*)::int AS devices FROM members
    WHERE rollout_number = ${number} AND failure IS NOT NULL GROUP BY 1, 2 ORDER BY 3 DESC, 2 LIMIT 20`;
}

export function countsOf(rows: StateCount[]): Counts {
  const counts: Counts = {};
  for (const { state, count } of rows) counts[state] = (counts[state] ?? 0) + count;
  return counts;
}

/** Adds a point to the rollout's history, if anything has changed since the last. */
export async function sampleCounts(db: Transaction, rollout: Rollout, at: Date): Promise<void> {
  await compactMemberCounts(db, rollout.number);
  const counts = countsOf(await countMembers(db, rollout));
  const last = await db.sample.findFirst({ where: { rolloutId: rollout.id }, orderBy: { at: 'desc' } });
  if (isDeepStrictEqual(last?.counts, counts)) return;
  await db.sample.createMany({ data: [{ rolloutId: rollout.id, at, counts }], skipDuplicates: true });
}
