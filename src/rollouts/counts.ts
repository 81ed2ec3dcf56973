import { isDeepStrictEqual } from 'node:util';
import type { Transaction } from '../platform/database/database.ts';
import type { Counts, RolloutView } from '../protocol/api/rollouts.ts';
import type { MemberState } from '../protocol/states.ts';
import type { Rollout } from './rollout.ts';

export interface Tally {
  wave: number | null;
  state: MemberState;
  count: number;
  failed: number;
}

export function tallyMembers(db: Transaction, { number }: Pick<Rollout, 'number'>): Promise<Tally[]> {
  return db.$queryRaw<
    Tally[]
  >`SELECT wave, state, count(*)::int, count(failure)::int AS failed FROM members WHERE rollout_number = ${number} GROUP BY 1, 2`;
}

export function commonestFailures(db: Transaction, { number }: Rollout): Promise<RolloutView['failures']> {
  return db.$queryRaw`
    SELECT failure AS cause, failure_reason AS reason, count(*)::int AS devices FROM members
    WHERE rollout_number = ${number} AND failure IS NOT NULL GROUP BY 1, 2 ORDER BY 3 DESC, 2 LIMIT 20`;
}

export function countsOf(tallies: Tally[]): Counts {
  const counts: Counts = {};
  for (const { state, count } of tallies) counts[state] = (counts[state] ?? 0) + count;
  return counts;
}

/** Adds a point to the rollout's history, if anything has changed since the last. */
export async function sampleCounts(db: Transaction, rollout: Rollout, at: Date): Promise<void> {
  const counts = countsOf(await tallyMembers(db, rollout));
  const last = await db.sample.findFirst({ where: { rolloutId: rollout.id }, orderBy: { at: 'desc' } });
  if (isDeepStrictEqual(last?.counts, counts)) return;
  await db.sample.createMany({ data: [{ rolloutId: rollout.id, at, counts }], skipDuplicates: true });
}
