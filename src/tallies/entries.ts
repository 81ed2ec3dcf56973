import { countOf } from '../decisions/counting.ts';
import type { Count, Terms } from '../decisions/tallies/profiling.ts';
import type { Tally } from '../decisions/tallies/profile.ts';
import { sql, type Sql, type Transaction } from '../platform/database/database.ts';
import { epochOf, queryJson, timeOf } from './json-query.ts';

// The table `tally_entries` says which tally each device is in, and when to look at the device again.
// A join by `= ANY (ARRAY[…])` can only start from the array's side, whatever the statistics say.

export const LOTS = 2 ** 31;

export interface Entry extends Omit<Count, 'profile' | 'awaited'> {
  id: string;
  tallyId: string;
}

export const idsOf = (tallies: readonly Tally[]): Sql => sql`${tallies.map(({ id }) => id)}::bigint[]`;

export async function writeEntries(tx: Transaction, modelId: string, entries: Entry[]): Promise<void> {
  if (entries.length === 0) return;
  await tx.$executeRaw`
    INSERT INTO tally_entries (device_id, model_id, tally_id, lot, seen_at, due_at)
    SELECT id, ${modelId}::uuid, "tallyId", floor(random() * ${LOTS}::float8), ${timeOf(sql`"seenAt"`)}, ${timeOf(sql`"dueAt"`)}
    FROM json_to_recordset(${JSON.stringify(entries)}::json) AS e(id uuid, "tallyId" bigint, "seenAt" float8, "dueAt" float8)
    ON CONFLICT (device_id) DO UPDATE SET tally_id = excluded.tally_id, seen_at = excluded.seen_at, due_at = excluded.due_at`;
}

export interface Awaiting {
  id: string;
  awaited: boolean;
  /** The report that the count knows of. */
  lastSeenAt: number;
}

/** A device that has reported since it was read, or is doing so now, is counted again. So no report goes unnoticed. */
export async function markAwaited(tx: Transaction, modelId: string, marks: Awaiting[]): Promise<void> {
  if (marks.length === 0) return;
  await tx.$executeRaw`
    WITH asked AS MATERIALIZED (
      SELECT m.*, EXISTS (SELECT FROM presence WHERE device_id = m.id AND ${epochOf(sql`last_seen_at`)} = m."lastSeenAt"
                          FOR NO KEY UPDATE SKIP LOCKED) AS held
      FROM json_to_recordset(${JSON.stringify(marks)}::json) AS m(id uuid, awaited boolean, "lastSeenAt" bigint)
    ), marked AS (UPDATE presence p SET awaited = asked.awaited FROM asked WHERE asked.held AND p.device_id = ANY (ARRAY[asked.id]))
    INSERT INTO changed_devices (model_id, device_id) SELECT ${modelId}::uuid, id FROM asked WHERE NOT held`;
}

/** By device, so that one count serves all of a device's changes. */
export const takeChanged = (tx: Transaction, modelId: string, most: number): Promise<string[]> =>
  tx.$queryRaw<{ ids: string | null }[]>`
    WITH taken AS (
      DELETE FROM changed_devices WHERE ctid = ANY (ARRAY(
        SELECT ctid FROM changed_devices WHERE model_id = ${modelId}::uuid ORDER BY device_id LIMIT ${most})) RETURNING device_id)
    SELECT string_agg(device_id::text, ',') AS ids FROM taken`.then(([row]) => row?.ids?.split(',') ?? []);

export interface Due {
  ids: string[];
  /** How long overdue the devices are that were left for later. Null if none were. */
  lagMs: number | null;
}

/** The devices whose time has come. Most have reported on time meanwhile, and for those it is enough to note that. */
export async function takeDue(tx: Transaction, modelId: string, terms: Terms, most: number): Promise<Due> {
  const [now, onTimeAfter] = [new Date(terms.now), new Date(terms.now - terms.punctualWithinMs)];
  const lagOf = (rows: Sql, time: Sql, limit: Date) =>
    sql`(SELECT ${limit.getTime()}::bigint - ${epochOf(sql`max(${time})`)} FROM ${rows} HAVING count(*) = ${most})`;
  const [row] = await tx.$queryRaw<{ ids: string | null; lagMs: number | null }[]>`
    WITH unseen AS MATERIALIZED (
      SELECT e.*, p.last_seen_at, p.last_seen_at >= ${onTimeAfter} AND p.usual_gap_ms <= ${terms.punctualWithinMs}::float8 AS on_time
      FROM (SELECT device_id, seen_at FROM tally_entries
            WHERE model_id = ${modelId}::uuid AND seen_at < ${onTimeAfter} ORDER BY seen_at LIMIT ${most}) e
        LEFT JOIN LATERAL (SELECT * FROM presence WHERE device_id = e.device_id OFFSET 0) p ON TRUE
    ), noted AS (
      UPDATE tally_entries e SET seen_at = unseen.last_seen_at FROM unseen WHERE on_time AND e.device_id = ANY (ARRAY[unseen.device_id])
    ), due AS MATERIALIZED (
      SELECT device_id, due_at FROM tally_entries WHERE model_id = ${modelId}::uuid AND due_at <= ${now} ORDER BY due_at LIMIT ${most})
    SELECT string_agg(device_id::text, ',') AS ids,
      greatest(${lagOf(sql`unseen`, sql`seen_at`, onTimeAfter)}, ${lagOf(sql`due`, sql`due_at`, now)})::float8 AS "lagMs"
    FROM (SELECT device_id FROM unseen WHERE on_time IS NOT TRUE UNION SELECT device_id FROM due) late`;
  return { ids: row?.ids?.split(',') ?? [], lagMs: row?.lagMs ?? null };
}

/** Some of the devices in these tallies, or all if they are no more than `most`. */
export async function devicesIn(db: Transaction, tallies: readonly Tally[], most: number): Promise<string[]> {
  if (tallies.length === 0) return [];
  return queryJson(
    db,
    sql`SELECT to_json(ARRAY(
      SELECT e.device_id FROM unnest(${idsOf(tallies)}) AS t(id),
        LATERAL (SELECT device_id FROM tally_entries WHERE tally_id = t.id ORDER BY lot LIMIT ${most}) e LIMIT ${most}))`,
  );
}

/** Up to this many devices are found through their tallies. Of more, a walk through the fleet soon meets enough. */
export const FEW_DEVICES = 5000;

export async function firstSerials(db: Transaction, modelId: string, tallies: readonly Tally[], most: number) {
  const chosen =
    countOf(tallies) <= FEW_DEVICES
      ? sql`(SELECT serial FROM devices WHERE id = ANY (${await devicesIn(db, tallies, FEW_DEVICES)}::uuid[]) OFFSET 0) d`
      : sql`devices d WHERE model_id = ${modelId}::uuid AND (SELECT tally_id FROM tally_entries WHERE device_id = d.id) = ANY (${idsOf(tallies)})`;
  return queryJson<string[]>(
    db,
    sql`SELECT to_json(ARRAY(SELECT serial FROM ${chosen} ORDER BY serial LIMIT ${most}))`,
  );
}
