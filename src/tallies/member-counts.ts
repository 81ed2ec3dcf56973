import { sql, type Sql, type Transaction } from '../platform/database/database.ts';

/** Adds up the rows that triggers have appended to `member_counts`, for one rollout or for all. */
export async function compactMemberCounts(db: Transaction, number?: number): Promise<void> {
  const chosen = number === undefined ? sql`TRUE` : sql`rollout_number = ${number}`;
  const hasRepeats = sql`(SELECT count(*) > count(DISTINCT (rollout_number, wave, state, failed)) FROM member_counts WHERE ${chosen})`;
  await db.$executeRaw`
    WITH taken AS (
      DELETE FROM member_counts WHERE ctid = ANY (ARRAY(
        SELECT ctid FROM member_counts WHERE ${chosen} AND ${hasRepeats} FOR UPDATE SKIP LOCKED)) RETURNING *)
    ${appending(sql`taken`)}`;
}

/** Appends whatever the counts lack. One statement sees both tables at one time, so check-ins may go on meanwhile. */
export function correctMemberCounts(db: Transaction, modelId: string): Promise<number> {
  const ofModel = sql`rollout_number IN (SELECT number FROM rollouts WHERE model_id = ${modelId}::uuid)`;
  return db.$executeRaw(
    appending(sql`(
      SELECT rollout_number, wave, state, failure IS NOT NULL AS failed, 1 AS count FROM members WHERE ${ofModel}
      UNION ALL SELECT rollout_number, wave, state, failed, -count FROM member_counts WHERE ${ofModel}) differences`),
  );
}

const appending = (rows: Sql) => sql`
  INSERT INTO member_counts (rollout_number, wave, state, failed, count)
  SELECT rollout_number, wave, state, failed, sum(count) FROM ${rows} GROUP BY 1, 2, 3, 4 HAVING sum(count) <> 0`;
