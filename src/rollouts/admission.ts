import { sum } from '../decisions/counting.ts';
import type { Survey } from '../decisions/tallies/survey.ts';
import { withinCaps } from '../decisions/waves/caps.ts';
import { sql, type Sql } from '../platform/database/database.ts';
import { BATCH } from '../tallies/ledger.ts';
import { ACCEPTED_RELEASE } from '../tallies/read-devices.ts';
import { isAmong } from './device-sql.ts';
import { draw } from './draw.ts';
import type { Rollout } from './rollout.ts';
import type { Standing } from './standing.ts';

/** Lets devices through the gates, as far as the caps allow: accepts first, then retries, then the open wave. */
export async function admit(standing: Standing, rollout: Rollout, { cells, gates, due }: Survey): Promise<number> {
  const inFlight = cells.map((cell) => cell.inFlight);
  // A large wave is let through over many evaluations, so that each is short and the release is judged between them.
  const maxInFlight = Math.min(rollout.policy.maxInFlight ?? Infinity, sum(inFlight) + BATCH);
  const passages = [
    { wanted: cells.map((cell) => cell.acceptable), mayPass: gates.acceptable, statement: accepting },
    { wanted: cells.map((cell) => cell.retries), mayPass: gates.retries, statement: retrying },
    { wanted: due, mayPass: gates.available, statement: offering },
  ];
  let admitted = 0;
  for (const { wanted, mayPass, statement } of passages) {
    const demand = cells.map(({ values }, index) => ({
      values,
      inFlight: inFlight[index] ?? 0,
      wanted: wanted[index] ?? 0,
    }));
    const granted = withinCaps(demand, { ...rollout.policy, maxInFlight });
    granted.forEach((taken, index) => (inFlight[index] = (inFlight[index] ?? 0) + taken));
    const quotas = cells.flatMap(({ members }, index) => {
      const slots = granted[index] ?? 0;
      return slots > 0 ? { slots, tallies: members.filter(mayPass).map(({ tally }) => tally) } : [];
    });
    if (quotas.length > 0)
      admitted += await standing.tx.$executeRaw(statement(await draw(standing, quotas), rollout, standing.cutoffs.now));
  }
  return admitted;
}

// A device may have reported since it was counted, so each statement asks again where it stands.

const moving = (now: Date) => sql`since = ${now}, overdue = false, revision = m.revision + 1`;

const accepting = (ids: string[], { number, floorApproved }: Rollout, now: Date): Sql => sql`
  UPDATE members m SET state = 'accepting', ${moving(now)}
  WHERE ${isAmong(ids, number)} AND m.state = 'soaked' AND (${floorApproved} OR NOT m.floor_blocked)`;

const retrying = (ids: string[], { number }: Rollout, now: Date): Sql => sql`
  UPDATE members m SET state = 'offered', reason = CASE WHEN m.failure IS NULL THEN '' ELSE m.reason END, ${moving(now)}
  WHERE ${isAmong(ids, number)} AND m.state = 'pending'`;

const offering = (ids: string[], { number, wave }: Rollout, now: Date): Sql => sql`
  INSERT INTO members AS m (device_id, rollout_number, state, wave, way_back_id, admitted_at, since)
  SELECT d.id, ${number}, 'offered', ${wave}, ${ACCEPTED_RELEASE}, ${now}, ${now} FROM devices d WHERE d.id = ANY (${ids}::uuid[])
  ON CONFLICT (device_id, rollout_number) DO UPDATE SET state = 'offered', wave = ${wave}, admitted_at = ${now}, ${moving(now)}
  WHERE m.state = 'pending' AND m.wave IS NULL`;
