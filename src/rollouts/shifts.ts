import { countOf } from '../decisions/counting.ts';
import { isMember } from '../decisions/tallies/seats.ts';
import { shiftTests } from '../decisions/tallies/shifts.ts';
import { Prisma, sql, type Sql } from '../platform/database/database.ts';
import { devicesIn } from '../tallies/entries.ts';
import { BATCH } from '../tallies/ledger.ts';
import { ACCEPTED_RELEASE } from '../tallies/read-devices.ts';
import { isAmong } from './device-sql.ts';
import { draw } from './draw.ts';
import type { Standing } from './standing.ts';

/** The controls' move is the median of at most this many, which are drawn at the start and get rows for their baselines. */
const PANEL = 1000;

const metricOf = (name: string) => sql`(p.health -> 'metrics' ->> ${name}::text)::numeric`;
const changeIn = (name: string) => sql`(${metricOf(name)} - (m.baseline ->> ${name}::text)::numeric)`;

/**
 * Notes, once for each device that has soaked, how its metrics have moved since its baseline, less the controls' median
 * move over the same time. A hot afternoon then cancels out, and each device is one independent observation.
 */
export async function measureShifts(standing: Standing): Promise<void> {
  const { tx, ledger, viewpoint } = standing;
  const { number, policy } = viewpoint;
  const names = [...new Set(shiftTests(policy).map(({ metric }) => metric))];
  if (names.length === 0) return;
  const members = standing.seats().filter(isMember);
  const talliesWhere = (test: (member: (typeof members)[number]) => boolean) =>
    members.filter(test).map(({ tally }) => tally);
  const waiting = talliesWhere(({ place }) => place.wave === null && place.state === 'pending');
  const panel = waiting.filter(({ rosters }) => !(number in rosters));
  const unmeasured = await devicesIn(
    tx,
    talliesWhere(({ place, away }) => place.soaked && !place.shifts && !away),
    BATCH,
  );
  const unbased = await devicesIn(
    tx,
    talliesWhere(({ place }) => place.lacksBaseline),
    BATCH,
  );
  const drifts = await driftsOf(standing, await devicesIn(tx, panel, PANEL), names);
  const lessDrift = (valueOf: (name: string) => Sql) =>
    sql`jsonb_build_object(${Prisma.join(names.map((name) => sql`${name}::text, ${valueOf(name)} - ${drifts[name] ?? 0}::numeric`))})`;
  // A baseline that is taken later is put back by what the controls have moved until then.
  await tx.$executeRaw`
    UPDATE members m SET baseline = ${lessDrift(metricOf)} FROM presence p
    WHERE ${isAmong(unbased, number)} AND m.state IN ('pending', 'offered') AND p.device_id = m.device_id`;
  await tx.$executeRaw`
    UPDATE members m SET shifts = ${lessDrift(changeIn)} FROM presence p
    WHERE ${isAmong(unmeasured, number)} AND m.soaked AND p.device_id = m.device_id AND p.last_seen_at >= m.since`;
  const others = waiting.filter(({ rosters }) => number in rosters);
  const slots = Math.min(PANEL - countOf(panel), countOf(others));
  if (slots > 0) {
    await tx.$executeRaw`
      INSERT INTO members (device_id, rollout_number, state, way_back_id, baseline, since)
      SELECT d.id, ${number}, 'pending', ${ACCEPTED_RELEASE}, CASE WHEN p.device_id IS NOT NULL THEN ${lessDrift(metricOf)} END, ${standing.cutoffs.now}
      FROM devices d LEFT JOIN presence p ON p.device_id = d.id
      WHERE d.id = ANY (${await draw(standing, [{ tallies: others, slots }])}::uuid[]) ON CONFLICT DO NOTHING`;
  }
  await ledger.catchUp();
}

async function driftsOf({ tx, viewpoint, cutoffs }: Standing, panel: string[], names: string[]) {
  const medians = names.map(
    (name) => sql`${name}::text, percentile_disc(0.5) WITHIN GROUP (ORDER BY ${changeIn(name)})`,
  );
  const [row] = await tx.$queryRaw<{ drifts: Record<string, number | null> }[]>`
    SELECT jsonb_build_object(${Prisma.join(medians)}) AS drifts FROM members m JOIN presence p USING (device_id)
    WHERE ${isAmong(panel, viewpoint.number)} AND p.last_seen_at > ${cutoffs.onlineAfter}`;
  return row?.drifts ?? {};
}
