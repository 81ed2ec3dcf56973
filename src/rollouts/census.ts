import type { Cohort, ControlFaults, Evidence } from '../planning/evidence.ts';
import { sql, type Sql, type Transaction } from '../platform/database/database.ts';
import { cellOf, EXPOSED, inOtherLiveRollout, superseded, valuesOf } from './fragments.ts';
import type { Moment } from './moment.ts';
import type { Rollout } from './rollout.ts';
import { countShifts, shiftRules } from './shifts.ts';

type Celled<Row> = Omit<Row, 'values'> & { cell: (string | null)[] };

/** Counts the model's devices for the judge. Those that are deleted, revoked or in another rollout are left out. */
export async function takeCensus(
  db: Transaction,
  rollout: Rollout,
  { now, onlineAfter, overdueBefore }: Moment,
): Promise<Evidence> {
  const { number, policy, modelId, releaseId, waveOpenedAt } = rollout;
  const [began = now] = waveOpenedAt;
  const during = (time: Sql) =>
    sql`width_bucket(${time}, ${waveOpenedAt.map((at) => at.toISOString())}::timestamptz[])`;
  const counted = sql`d.model_id = ${modelId}::uuid AND d.status = 'active' AND NOT ${superseded(number)}`;
  const exposedHere = sql`m.device_id = d.id AND m.rollout_number = ${number} AND ${EXPOSED}`;
  const fitToCompare = sql`d.release_id IS DISTINCT FROM ${releaseId}::uuid AND NOT ${await inOtherLiveRollout(db, rollout)}`;
  const longGone = new Date(Math.min(began.getTime(), onlineAfter.getTime()));
  const silent = sql`p.last_seen_at < ${overdueBefore > longGone ? overdueBefore : longGone}`;
  const lastSeen = sql`CASE WHEN ${silent} THEN ${during(sql`p.last_seen_at`)} ELSE 0 END`;
  const joined = sql`coalesce(${during(sql`p.online_since`)}, 0)`;
  const measured = shiftRules(policy).length > 0 ? sql`m.shifts IS NOT NULL` : sql`TRUE`;

  // One statement, so that a device which takes its order meanwhile is counted once.
  const cohorts = await db.$queryRaw<Celled<Cohort>[]>`
    SELECT ${cellOf(policy)} AS cell, m.wave,
      CASE WHEN m.failure IS NOT NULL THEN CASE WHEN m.excused THEN 'excused' ELSE 'failed' END
           WHEN ${silent} THEN 'silent'
           WHEN m.soaked AND ${measured} THEN 'proven'
           WHEN m.overdue OR m.state IN ('stranded', 'skipped') THEN 'stalled'
           ELSE 'busy' END AS outcome,
      CASE WHEN m.failure IS NOT NULL THEN coalesce(${during(sql`m.failed_at`)}, 0) ELSE ${lastSeen} END AS during,
      ${joined} AS joined, count(*)::int
    FROM devices d JOIN members m ON ${exposedHere} LEFT JOIN presence p ON p.device_id = d.id
    WHERE ${counted} GROUP BY 1, 2, 3, 4, 5
    UNION ALL
    SELECT ${cellOf(policy)}, NULL, CASE WHEN ${silent} THEN 'silent' ELSE 'control' END, ${lastSeen}, ${joined}, count(*)::int
    FROM devices d JOIN presence p ON p.device_id = d.id
    WHERE ${counted} AND ${fitToCompare} AND NOT EXISTS (SELECT FROM members m WHERE ${exposedHere}) GROUP BY 1, 3, 4, 5`;
  const controlFaults = await db.$queryRaw<Celled<ControlFaults>[]>`
    SELECT ${cellOf(policy)} AS cell, ${during(sql`f.at`)} AS during, count(DISTINCT d.id)::int
    FROM faults f JOIN devices d ON d.id = f.device_id LEFT JOIN members m ON ${exposedHere}
    WHERE f.model_id = ${modelId}::uuid AND f.at >= ${began} AND ${counted}
      AND coalesce(m.wave > ${during(sql`f.at`)}, ${fitToCompare}) GROUP BY 1, 2`;

  const withValues = <Row>(row: Celled<Row>) => ({ ...row, values: valuesOf(policy, row.cell) });
  return {
    durations: waveOpenedAt.map((at, index) => (waveOpenedAt[index + 1] ?? now).getTime() - at.getTime()),
    cohorts: cohorts.map(withValues<Cohort>),
    controlFaults: controlFaults.map(withValues<ControlFaults>),
    shifts: await countShifts(db, rollout),
  };
}
