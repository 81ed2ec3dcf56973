import { withinCaps } from '../planning/caps.ts';
import { acceptsUpTo } from '../planning/steer.ts';
import { type Cell, spread, sum } from '../planning/waves.ts';
import { secondsAfter } from '../platform/clock.ts';
import { sql, type Sql, type Transaction } from '../platform/database/database.ts';
import { cellOf, inOtherLiveRollout, superseded, valuesOf } from './fragments.ts';
import type { Moment } from './moment.ts';
import type { Rollout } from './rollout.ts';

/** A rollout's devices that agree in the policy's attributes, counted by what they are waiting for. */
interface SurveyedCell extends Cell {
  cell: (string | null)[];
  inFlight: number;
  offered: number;
  retries: number;
  acceptable: number;
  unsettled: number;
  floorBlocked: number;
  eligible: number;
}

export interface Survey {
  cells: SurveyedCell[];
  total(of: keyof Omit<SurveyedCell, 'cell' | 'values'>): number;
  /** How many more the open wave is to take, from each cell. */
  due: number[];
}

/** Seen this lately, a device is all but sure to be there. */
const FRESH_SECONDS = 10;

const online = ({ onlineAfter }: Moment) =>
  sql`coalesce(p.last_seen_at, d.created_at) > ${onlineAfter} AND (NOT m.overdue OR p.last_seen_at > m.since)`;

function conditions(rollout: Rollout, moment: Moment) {
  const pending = sql`m.state = 'pending' AND ${online(moment)} AND NOT ${inOtherLiveRollout(rollout.number)}`;
  const upTo = acceptsUpTo(rollout, rollout.policy, rollout.waveSizes.length);
  return {
    available: sql`${pending} AND m.wave IS NULL`,
    retry: sql`${pending} AND m.wave IS NOT NULL`,
    acceptable: sql`m.state = 'soaked' AND m.wave <= ${upTo} AND (${rollout.floorApproved} OR NOT m.floor_blocked)`,
  };
}

const membersOf = ({ number }: Rollout) => sql`
  members m JOIN devices d ON d.id = m.device_id LEFT JOIN presence p ON p.device_id = d.id
  WHERE m.rollout_number = ${number} AND d.status = 'active' AND NOT ${superseded(number)}`;

export async function survey(db: Transaction, rollout: Rollout, moment: Moment): Promise<Survey> {
  const { policy, wave, waveSizes } = rollout;
  const { available, retry, acceptable } = conditions(rollout, moment);
  const unsettled =
    rollout.state === 'reverting'
      ? sql`m.state NOT IN ('reverted', 'withdrawn', 'skipped', 'stranded') AND (m.state <> 'quarantined' OR p.last_seen_at >= ${moment.overdueBefore})
            AND NOT (m.overdue AND m.state IN ('reverting', 'rolling-back'))`
      : sql`m.state IN ('offered', 'installing', 'soaking', 'soaked', 'accepting', 'reverting') AND NOT m.overdue
            AND m.admitted_at <= ${(rollout.state === 'running' ? rollout.passedAt : null) ?? moment.now}`;
  const count = (condition: Sql) => sql`count(*) FILTER (WHERE ${condition})::int`;
  const rows = await db.$queryRaw<Omit<SurveyedCell, 'values'>[]>`
    SELECT ${cellOf(policy)} AS cell, ${count(available)} AS available, ${count(retry)} AS retries, ${count(acceptable)} AS acceptable,
      ${count(sql`m.wave IS NOT NULL AND m.state <> 'skipped'`)} AS chosen, ${count(sql`m.state <> 'skipped'`)} AS eligible,
      ${count(sql`m.state IN ('offered', 'installing', 'soaking', 'accepting') AND NOT m.overdue`)} AS "inFlight",
      ${count(sql`m.state = 'offered'`)} AS offered, ${count(unsettled)} AS unsettled,
      ${count(sql`m.floor_blocked AND m.state IN ('soaking', 'soaked')`)} AS "floorBlocked"
    FROM ${membersOf(rollout)} GROUP BY 1 ORDER BY 1`;
  const cells = rows.map((row) => ({ ...row, values: valuesOf(policy, row.cell) }));
  const total: Survey['total'] = (of) => sum(cells.map((cell) => cell[of]));
  const room = wave === waveSizes.length ? total('available') : (waveSizes[wave - 1] ?? 0) - total('chosen');
  return {
    cells,
    total,
    due: spread(cells, rollout.passedWave === wave && wave < waveSizes.length ? 0 : room, policy.spreadBy),
  };
}

/** Lets devices through the gates, as far as the caps allow: accepts first, then retries, then the open wave. */
export async function admit(
  tx: Transaction,
  rollout: Rollout,
  moment: Moment,
  { cells, due }: Survey,
): Promise<number> {
  const { available, retry, acceptable } = conditions(rollout, moment);
  const inFlight = cells.map((cell) => cell.inFlight);
  const gates = [
    { wanted: cells.map((cell) => cell.acceptable), condition: acceptable, set: sql`state = 'accepting'` },
    { wanted: cells.map((cell) => cell.retries), condition: retry, set: sql`state = 'offered', reason = ''` },
    {
      wanted: due,
      condition: available,
      set: sql`state = 'offered', wave = ${rollout.wave}, admitted_at = ${moment.now}`,
    },
  ];
  let admitted = 0;
  for (const { wanted, condition, set } of gates) {
    const demand = cells.map(({ values }, index) => ({
      values,
      inFlight: inFlight[index] ?? 0,
      wanted: wanted[index] ?? 0,
    }));
    const slots = withinCaps(demand, rollout.policy);
    const quotas = cells
      .map(({ cell }, index) => ({ cell, slots: slots[index] ?? 0 }))
      .filter((quota) => quota.slots > 0);
    slots.forEach((taken, index) => (inFlight[index] = (inFlight[index] ?? 0) + taken));
    if (quotas.length > 0) admitted += await letThrough(tx, rollout, moment, { quotas, condition, set });
  }
  return admitted;
}

interface Passage {
  quotas: { cell: SurveyedCell['cell']; slots: number }[];
  condition: Sql;
  set: Sql;
}

/** Within a cell, devices seen lately go first, and chance decides the rest: the judge relies on that. */
function letThrough(
  tx: Transaction,
  rollout: Rollout,
  { now, onlineAfter }: Moment,
  { quotas, condition, set }: Passage,
): Promise<number> {
  const halfway = new Date((now.getTime() + onlineAfter.getTime()) / 2);
  // Rows are found by their whole key. By the rollout's number, stale statistics can make the join quadratic.
  return tx.$executeRaw`
    WITH candidates AS (
      SELECT m.device_id, m.rollout_number, m.revision, ${cellOf(rollout.policy)} AS cell, hashtextextended(m.device_id::text, ${rollout.number}) AS lot,
             width_bucket(p.last_seen_at, ARRAY[${halfway}, ${secondsAfter(now, -FRESH_SECONDS)}]::timestamptz[]) AS freshness
      FROM ${membersOf(rollout)} AND ${condition}
    ), ranked AS MATERIALIZED (
      SELECT *, row_number() OVER (PARTITION BY cell ORDER BY freshness DESC NULLS LAST, lot) AS place FROM candidates
    )
    UPDATE members m SET ${set}, since = ${now}, overdue = false, revision = m.revision + 1
    FROM ranked JOIN json_to_recordset(${JSON.stringify(quotas)}::json) AS quota(cell text[], slots int) USING (cell)
    WHERE (m.device_id, m.rollout_number, m.revision) = (ranked.device_id, ranked.rollout_number, ranked.revision) AND place <= quota.slots`;
}
