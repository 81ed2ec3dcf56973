import { PATIENCE } from '../decisions/device/rhythm.ts';
import { attendanceIn } from '../decisions/tallies/attendance.ts';
import type { Tally } from '../decisions/tallies/profile.ts';
import { isWindowOpen } from '../decisions/waves/windows.ts';
import { valueOf } from '../groups/membership.ts';
import { secondsAfter } from '../platform/clock.ts';
import { Prisma, sql, type Sql, type Transaction } from '../platform/database/database.ts';
import type { EventType } from '../protocol/event-types.ts';
import { warmUpSeconds } from '../protocol/policy.ts';
import { isCalledOff, type MemberState } from '../protocol/states.ts';
import { devicesIn } from '../tallies/entries.ts';
import { BATCH, type Ledger } from '../tallies/ledger.ts';
import { isAmong, superseded } from './device-sql.ts';
import type { Cutoffs } from './cutoffs.ts';
import type { Rollout } from './rollout.ts';

/** The time is further back than the deadline, and than the rhythm of the device's presence p explains. */
function longAgo(time: Sql, { now, overdueBefore }: Cutoffs, graceSeconds = 0): Sql {
  const own = sql`${PATIENCE}::float8 * coalesce(p.usual_gap_ms, 0) * interval '1 millisecond'`;
  return sql`(${time} < ${secondsAfter(overdueBefore, -graceSeconds)} AND ${time} < ${secondsAfter(now, -graceSeconds)}::timestamptz - ${own})`;
}

/** Marks devices that have been in one step for too long. They hold up no wave and no slot, and keep their orders. */
export async function expireSteps(db: Transaction, rollout: Rollout, cutoffs: Cutoffs): Promise<void> {
  const { policy, changedAt, state } = rollout;
  const { now, overdueBefore } = cutoffs;
  if (changedAt >= overdueBefore || state === 'paused') return;
  const stuckFor = (seconds: number) => longAgo(sql`m.since`, cutoffs, seconds);
  // A device that has gone back for a symptom is watched there, for a soak at most.
  const watchedSeconds = isCalledOff(state) ? 0 : policy.soakSeconds;
  const steps = [
    sql`m.state IN ('reverting', 'rolling-back') AND ${stuckFor(watchedSeconds)}`,
    sql`m.state IN ('installing', 'accepting') AND ${stuckFor(0)} AND ${await mayHaveRebooted(db, rollout, cutoffs)}`,
    sql`m.state = 'soaking' AND ${stuckFor(policy.soakSeconds + warmUpSeconds(policy))}`,
  ];
  // Each step by itself, so that the index of members in a step finds just those that are late in it.
  const lateIn = (step: Sql) => sql`
    SELECT m.device_id, m.rollout_number, m.revision FROM members m JOIN devices d ON d.id = m.device_id LEFT JOIN presence p ON p.device_id = d.id
    WHERE m.rollout_number = ${rollout.number} AND NOT m.overdue AND ${step}`;
  const late = sql`(m.device_id, m.rollout_number, m.revision) IN (${Prisma.join(steps.map(lateIn), ' UNION ALL ')})`;
  await change(
    db,
    rollout,
    now,
    sql`overdue = true`,
    late,
    'device.overdue',
    'It has not finished its step within the deadline.',
  );
  // One that never came for its order gives its place to another, and is chosen again once it has been seen.
  const absent = sql`m.state = 'offered' AND NOT m.overdue AND ${stuckFor(0)}`;
  const unseat = sql`state = 'pending', overdue = true, since = ${now}, wave = CASE WHEN m.attempts > 0 THEN m.wave END`;
  await change(
    db,
    rollout,
    now,
    unseat,
    absent,
    'device.missed',
    'It did not come for its update within the deadline.',
  );
}

/** A step that needs a reboot is late only if the device's window has been open for a whole deadline. */
async function mayHaveRebooted(
  db: Transaction,
  { policy, number }: Rollout,
  { now, overdueBefore }: Cutoffs,
): Promise<Sql> {
  const { windows, timeZoneAttribute } = policy;
  const wasOpen = (zone?: string) => [now, overdueBefore].every((time) => isWindowOpen(windows, time.getTime(), zone));
  if (windows.length === 0 || timeZoneAttribute === undefined) return sql`${wasOpen()}::boolean`;
  const zone = sql`coalesce(${valueOf(timeZoneAttribute)}, '')`;
  const zones = await db.$queryRaw<{ zone: string }[]>`
    SELECT DISTINCT ${zone} AS zone FROM members m JOIN devices d ON d.id = m.device_id
    WHERE m.rollout_number = ${number} AND m.state IN ('installing', 'accepting') AND NOT m.overdue AND m.since < ${overdueBefore}`;
  return sql`${zone} = ANY (${zones.map((row) => row.zone).filter(wasOpen)}::text[])`;
}

/** Devices that have been told nothing need no word that the rollout is off. */
export async function dropUntouched(db: Transaction, { number }: Rollout): Promise<void> {
  await db.$executeRaw`
    UPDATE members SET state = 'withdrawn', reason = '', overdue = false, revision = revision + 1
    WHERE rollout_number = ${number} AND state IN ('pending', 'offered') AND attempts = 0`;
}

const NOT_AWAITED: MemberState[] = ['reverted', 'withdrawn', 'skipped', 'stranded', 'quarantined'];

/** Some of the devices that a revert is waiting for, and that are silent. */
export function silentOnes({ tx, tallies }: Ledger, rollout: Rollout, cutoffs: Cutoffs): Promise<string[]> {
  const { number, state, changedAt } = rollout;
  const isSilent = ({ profile }: Tally) =>
    profile.governor === number &&
    !NOT_AWAITED.includes(profile.places[number]?.state ?? 'withdrawn') &&
    (profile.reports === 'never' || attendanceIn(profile, number, cutoffs.excused).hearing === 'silent');
  return devicesIn(
    tx,
    state === 'reverting' && changedAt < cutoffs.overdueBefore ? tallies.filter(isSilent) : [],
    BATCH,
  );
}

/** A revert does not wait for ever on a device that is silent. It goes back when it reports again. */
export async function strandSilent(
  db: Transaction,
  rollout: Rollout,
  candidates: string[],
  cutoffs: Cutoffs,
): Promise<void> {
  const { now } = cutoffs;
  const reason = 'It is silent. It goes back if it reports again.';
  const silent = sql`${isAmong(candidates, rollout.number)} AND m.state <> ALL (${NOT_AWAITED}::text[])
    AND ${longAgo(sql`p.last_seen_at`, cutoffs)} IS NOT FALSE`;
  const ids = await change(
    db,
    rollout,
    now,
    sql`state = 'stranded', reason = ${reason}, since = ${now}`,
    silent,
    'device.stranded',
    reason,
  );
  if (ids.length === 0) return;
  await db.$executeRaw`UPDATE devices SET attention = 'stranded', attention_reason = ${reason}, revision = revision + 1 WHERE id = ANY (${ids}::uuid[])`;
}

async function change(
  db: Transaction,
  rollout: Rollout,
  now: Date,
  set: Sql,
  condition: Sql,
  type: EventType,
  message: string,
): Promise<string[]> {
  const rows = await db.$queryRaw<{ id: string }[]>`
    WITH changed AS (
      UPDATE members m SET ${set}, revision = m.revision + 1 FROM devices d LEFT JOIN presence p ON p.device_id = d.id
      WHERE m.rollout_number = ${rollout.number} AND d.id = m.device_id AND ${condition} AND NOT ${superseded(rollout.number)}
      RETURNING m.device_id)
    INSERT INTO events (tenant_id, rollout_id, device_id, type, message, at)
    SELECT ${rollout.tenantId}::uuid, ${rollout.id}::uuid, device_id, ${type}, ${message}, ${now} FROM changed RETURNING device_id AS id`;
  return rows.map(({ id }) => id);
}
