import { LRUCache } from 'lru-cache';
import { countOf } from '../decisions/amounts.ts';
import { type Database, lock, sql, type Sql, type Transaction } from '../platform/database/database.ts';
import { epochOf, queryJson, timeOf } from '../platform/database/json-query.ts';
import type { MemberState } from '../protocol/states.ts';
import type { Criteria, StoredCriteria } from './criteria.ts';
import type { Profile, Rosters, Tally } from './profile.ts';
import type { Count, DeviceFacts } from './profile-of.ts';
import { ACCEPTED_RELEASE, ACCEPTED_VERSIONS, isCurrent } from './rules-in-sql.ts';
import type { Waking } from './wakings.ts';

// A join by `= ANY (ARRAY[…])` can only start from the array's side, whatever the statistics say.

/** Held by whoever counts a model's devices, or changes which rollouts they are in or what they can go back to. */
export const lockTallies = (tx: Transaction, modelId: string) => lock(tx, `membership ${modelId}`);

/** All of the counting goes by an index. After a burst of changes, statistics would say otherwise. */
export const useOnlyIndexes = (tx: Transaction) => tx.$executeRaw`
  SELECT set_config(method, 'off', true) FROM unnest('{enable_seqscan, enable_bitmapscan, enable_hashjoin, enable_mergejoin}'::text[]) AS method`;

export function readCriteria(db: Transaction, modelId: string): Promise<StoredCriteria> {
  const tenant = sql`(SELECT tenant_id FROM models WHERE id = ${modelId}::uuid)`;
  return queryJson(
    db,
    sql`SELECT json_build_object(
      'catalogRevision', (SELECT catalog_revision FROM models WHERE id = ${modelId}::uuid),
      'rollouts', ARRAY(SELECT json_build_object(
        'id', id, 'number', number, 'state', state, 'wave', wave, 'policy', policy, 'releaseId', release_id, 'groupId', group_id,
        'groupName', group_name, 'leadsTo', leads_to, 'active', active, 'urgent', urgent,
        'createdAt', ${epochOf(sql`created_at`)}, 'changedAt', ${epochOf(sql`changed_at`)}, 'passedAt', ${epochOf(sql`passed_at`)},
        'watchUntil', ${epochOf(sql`watch_until`)}, 'judgedSince', ${epochOf(sql`judged_since`)},
        'judgedAt', ${epochOf(sql`judged_at`)}, 'dueAt', ${epochOf(sql`due_at`)})
        FROM rollouts WHERE model_id = ${modelId}::uuid ORDER BY number),
      'groups', ARRAY(SELECT json_build_object('id', id, 'name', name, 'filter', filter) FROM groups WHERE tenant_id = ${tenant}),
      'policies', ARRAY(SELECT policy FROM policies WHERE tenant_id = ${tenant}),
      'releaseFilters', ARRAY(SELECT filter FROM releases WHERE model_id = ${modelId}::uuid AND jsonb_typeof(filter) = 'array'))`,
  );
}

// The devices, as they are to be counted.

export interface DeviceToCount {
  id: string;
  /** Null if it has not been counted yet. */
  tallyId: string | null;
  /** Null if it has been deleted. */
  facts: (DeviceFacts & { seen: { awaited: boolean } | null }) | null;
}

const FACTS = sql`
  d.status, d.public_key IS NOT NULL AS enrolled, d.pinned, d.state, d.attention, d.release_id AS "releaseId",
  d.attributes || d.labels AS values, ${ACCEPTED_RELEASE} AS "acceptedId", ${ACCEPTED_VERSIONS} AS versions,
  coalesce(d.memory -> 'ran', '[]') AS ran, coalesce(d.memory -> 'floors', '[]') AS floors, coalesce(d.memory -> 'failing', '[]') AS failing,
  coalesce(d.memory -> 'troubles', '{}') AS troubles, d.memory -> 'failsafe' -> 'supported' = 'true' IS TRUE AS failsafe,
  ${epochOf(sql`d.created_at`)} AS "createdAt"`;

const SEEN = sql`
  ${epochOf(sql`last_seen_at`)} AS "lastSeenAt", usual_gap_ms AS "usualMs", lapse_ms AS "lapseMs",
  coalesce(${epochOf(sql`lapse_ended_at`)}, 0) AS "lapseEndedAt", awaited`;

const MEMBER = sql`
  rollout_number AS number, wave, state, reason, attempts, soaked, failure, excused, soak - 'baseline' AS soak, inquiry, download, overdue,
  floor_blocked AS "floorBlocked", way_back_id AS "wayBackId", ${epochOf(sql`since`)} AS since, NOT current AS "movedOn",
  ${epochOf(sql`admitted_at`)} AS "admittedAt", ${epochOf(sql`accepted_at`)} AS "acceptedAt", baseline IS NOT NULL AS "hasBaseline", shifts`;

/** The triggers on these tables must note a change to anything that this reads. */
export function readDevices(db: Transaction, ids: string[], { judged, rollouts }: Criteria): Promise<DeviceToCount[]> {
  const began = new Date(Math.min(...judged.map((rollout) => rollout.began)));
  const rowsOf = (needed: boolean, query: Sql) =>
    needed ? sql`(SELECT coalesce(json_agg(one), '[]') FROM (${query}) one)` : sql`'[]'::json`;
  const faults = sql`SELECT symptom, ${epochOf(sql`at`)} AS at FROM faults WHERE device_id = d.id AND at >= ${began}`;
  // A rollout that is still judged, or a bridge that still leads on, goes on counting the devices that left it healthy.
  const counting = [...rollouts.values()].filter(
    ({ judgedSince, leadsTo, active }) => judgedSince ?? (leadsTo && active),
  );
  const members = sql`
    SELECT ${MEMBER} FROM (SELECT m.*, ${isCurrent(sql`d.id`)} AS current FROM members m WHERE device_id = d.id OFFSET 0) m
    WHERE current OR (rollout_number = ANY (${counting.map(({ number }) => number)}::int[]) AND state = 'accepted' AND failure IS NULL)`;
  return queryJson(
    db,
    sql`SELECT json_agg(device) FROM (
      SELECT asked.id, (SELECT tally_id::text FROM tally_entries WHERE device_id = asked.id) AS "tallyId", facts
      FROM unnest(string_to_array(${ids.join()}, ',')::uuid[]) AS asked(id) LEFT JOIN LATERAL (
        SELECT ${FACTS}, (SELECT seen FROM (SELECT ${SEEN} FROM presence WHERE device_id = d.id) seen),
          ARRAY(SELECT group_id FROM group_devices WHERE device_id = d.id) AS groups,
          ${rowsOf(judged.length > 0, faults)} AS faults, ${rowsOf(rollouts.size > 0, members)} AS members
        FROM devices d WHERE d.id = asked.id OFFSET 0) facts ON TRUE) device`,
  );
}

/** Those that exist and those that are counted, as either may lack some. */
export async function devicesAfter(db: Transaction, modelId: string, after: string, most: number): Promise<string[]> {
  const rows = await db.$queryRaw<{ id: string }[]>`
    (SELECT id FROM devices WHERE model_id = ${modelId}::uuid AND id > ${after}::uuid ORDER BY 1 LIMIT ${most}) UNION
    (SELECT device_id FROM tally_entries WHERE model_id = ${modelId}::uuid AND device_id > ${after}::uuid ORDER BY 1 LIMIT ${most})
    ORDER BY 1 LIMIT ${most}`;
  return rows.map(({ id }) => id);
}

// The tallies.

export interface StoredTally extends Tally {
  digest: string;
}

/** By digest, so an entry is never out of date. */
const contents = new LRUCache<string, Pick<Tally, 'profile' | 'rosters'>>({ max: 50_000 });

/** The model's tallies as they were last counted. */
export async function readTallies(db: Transaction, modelId: string): Promise<StoredTally[]> {
  const rows = await queryJson<[id: string, digest: string, count: number][]>(
    db,
    sql`SELECT coalesce(json_agg(json_build_array(id::text, digest, count) ORDER BY id), '[]') FROM tallies WHERE model_id = ${modelId}::uuid`,
  );
  const known = new Map(rows.map(([, digest]) => [digest, contents.get(digest)]));
  const unknown = rows.filter(([, digest]) => !known.get(digest)).map(([id]) => id);
  for (const [digest, profile, rosters] of unknown.length > 0 ? await readContents(db, unknown) : []) {
    known.set(digest, { profile, rosters });
    contents.set(digest, { profile, rosters });
  }
  const tallies = rows.flatMap(([id, digest, count]) => {
    const content = known.get(digest);
    return content ? { id, digest, count, profile: content.profile, rosters: content.rosters } : [];
  });
  // Without the lock, a tally can go between the two queries.
  return tallies.length === rows.length ? tallies : readTallies(db, modelId);
}

const readContents = (db: Transaction, ids: string[]) =>
  queryJson<[digest: string, profile: Profile, rosters: Rosters][]>(
    db,
    sql`SELECT coalesce(json_agg(json_build_array(digest, profile::json, rosters)), '[]') FROM tallies WHERE id = ANY (${ids}::bigint[])`,
  );

export interface TallyChanges {
  added: StoredTally[];
  emptied: StoredTally[];
  /** With no rosters, a tally keeps those that it has. */
  kept: (Pick<StoredTally, 'id' | 'count' | 'digest'> & { rosters?: Rosters })[];
}

/** Returns the ids of those that were added. */
export const writeTallies = (tx: Transaction, modelId: string, { added, emptied, kept }: TallyChanges) =>
  tx.$queryRaw<{ id: string; digest: string }[]>`
    WITH emptied AS (DELETE FROM tallies WHERE id = ANY (${idsOf(emptied)})), kept AS (
      UPDATE tallies t SET count = n.count, digest = n.digest, rosters = coalesce(n.rosters, t.rosters)
      FROM json_to_recordset(${JSON.stringify(kept)}::json) AS n(id bigint, count int, digest text, rosters jsonb) WHERE t.id = ANY (ARRAY[n.id]))
    INSERT INTO tallies (model_id, digest, profile, rosters, count)
    SELECT ${modelId}::uuid, digest, profile, rosters, count
    FROM json_to_recordset(${JSON.stringify(added)}::json) AS n(digest text, profile json, rosters jsonb, count int)
    RETURNING id::text, digest`;

/** Makes each tally's count that of its entries. */
export async function correctTallies(tx: Transaction, modelId: string): Promise<number> {
  await lockTallies(tx, modelId);
  const corrected = await tx.$executeRaw`
    UPDATE tallies t SET count = actual.count
    FROM (SELECT id, (SELECT count(*) FROM tally_entries WHERE tally_id = tallies.id) FROM tallies WHERE model_id = ${modelId}::uuid OFFSET 0) actual
    WHERE t.id = actual.id AND t.count <> actual.count`;
  await tx.tally.deleteMany({ where: { modelId, count: 0 } });
  return corrected;
}

/** For a model that is deleted, with its lock held. Its last devices may not have been counted out yet. */
export async function dropTallies(tx: Transaction, modelId: string): Promise<void> {
  const where = { modelId };
  await tx.changedDevice.deleteMany({ where });
  await tx.tallyEntry.deleteMany({ where });
  await tx.tally.deleteMany({ where });
}

/** Devices that are active, by what they need, in the whole installation. */
export const countByAttention = (db: Transaction) => db.$queryRaw<{ attention: string; value: number }[]>`
  SELECT coalesce(attention, 'none') AS attention, sum(count)::int AS value
  FROM tallies, json_to_record(profile::json) AS p(status text, attention text) WHERE status = 'active' GROUP BY 1`;

// The table `tally_entries` says which tally each device is in, and when to look at the device again.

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

export const moveEntries = (tx: Transaction, from: Tally, to: Tally) =>
  tx.$executeRaw`UPDATE tally_entries SET tally_id = ${to.id}::bigint WHERE tally_id = ${from.id}::bigint`;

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
    INSERT INTO changed_devices (model_id, device_id, rank) SELECT ${modelId}::uuid, id, 1 FROM asked WHERE NOT held`;
}

/** Stands in `changed_devices` for a change that is no device's. */
export const NO_DEVICE = '00000000-0000-0000-0000-000000000000';

/** Changes of a higher rank than this are no evidence for a verdict. */
export const EVIDENCE_RANK = 1;

/** The most pressing changes, and by device within a rank, so that one count serves all of a device's changes. */
export async function takeChanged(tx: Transaction, modelId: string, most: number) {
  const [row] = await tx.$queryRaw<{ ids: string | null; lastRank: number | null }[]>`
    WITH taken AS (
      DELETE FROM changed_devices WHERE ctid = ANY (ARRAY(
        SELECT ctid FROM changed_devices WHERE model_id = ${modelId}::uuid ORDER BY rank, device_id LIMIT ${most})) RETURNING device_id, rank)
    SELECT string_agg(device_id::text, ',') AS ids, max(rank)::int AS "lastRank" FROM taken`;
  return { ids: row?.ids?.split(',') ?? [], lastRank: row?.lastRank ?? 0 };
}

export const takeChangesOf = (tx: Transaction, modelId: string, ids: readonly string[]) => tx.$executeRaw`
  DELETE FROM changed_devices WHERE model_id = ${modelId}::uuid AND rank = ANY ('{0, 1, 2}') AND device_id = ANY (${ids}::uuid[])`;

export interface Due {
  ids: string[];
  /** How long overdue the devices are that were left for later. Null if none were. */
  lagMs: number | null;
}

/**
 * The devices whose time has come. Most have reported on time meanwhile, and for those it is enough to note that. It is
 * noted for those whose time is near too, so that a small fleet is looked at once for all its devices.
 */
export async function takeDue(tx: Transaction, modelId: string, criteria: Criteria, most: number): Promise<Due> {
  const ago = (share: number) => new Date(criteria.now - share * criteria.punctualWithinMs);
  const [now, near, onTimeAfter] = [ago(0), ago(0.5), ago(1)];
  const lagOf = (rows: Sql, time: Sql, limit: Date) =>
    sql`(SELECT ${limit.getTime()}::bigint - ${epochOf(sql`max(${time})`)} FROM ${rows} HAVING count(*) = ${most} AND max(${time}) <= ${limit})`;
  const [row] = await tx.$queryRaw<{ ids: string | null; lagMs: number | null }[]>`
    WITH unseen AS MATERIALIZED (
      SELECT e.*, p.last_seen_at, p.last_seen_at >= ${onTimeAfter} AND p.usual_gap_ms <= ${criteria.punctualWithinMs}::float8 AS on_time
      FROM (SELECT device_id, seen_at FROM tally_entries
            WHERE model_id = ${modelId}::uuid AND seen_at < ${near} ORDER BY seen_at LIMIT ${most}) e
        LEFT JOIN LATERAL (SELECT * FROM presence WHERE device_id = e.device_id OFFSET 0) p ON TRUE
    ), noted AS (
      UPDATE tally_entries e SET seen_at = unseen.last_seen_at FROM unseen
      WHERE on_time AND unseen.last_seen_at > unseen.seen_at AND e.device_id = ANY (ARRAY[unseen.device_id])
    ), due AS MATERIALIZED (
      SELECT device_id, due_at FROM tally_entries WHERE model_id = ${modelId}::uuid AND due_at <= ${now} ORDER BY due_at LIMIT ${most})
    SELECT string_agg(device_id::text, ',') AS ids,
      greatest(${lagOf(sql`unseen`, sql`seen_at`, onTimeAfter)}, ${lagOf(sql`due`, sql`due_at`, now)})::float8 AS "lagMs"
    FROM (SELECT device_id FROM unseen WHERE on_time IS NOT TRUE AND seen_at < ${onTimeAfter} UNION SELECT device_id FROM due) late`;
  return { ids: row?.ids?.split(',') ?? [], lagMs: row?.lagMs ?? null };
}

/** Some of the devices in these tallies, or all if they are no more than `most`. */
export async function devicesIn(db: Transaction, tallies: readonly Tally[], most: number): Promise<string[]> {
  if (tallies.length === 0 || most === 0) return [];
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

// When a worker is needed.

/** The first entry of an index, whatever the statistics say. */
const firstOf = (column: Sql, table: Sql, model: Sql) =>
  sql`(SELECT ${column} FROM ${table} WHERE model_id = ${model} AND ${column} IS NOT NULL ORDER BY 1 LIMIT 1)`;

/** The tenant's models, and whether each has devices to count before its tallies are read. */
export function modelsOf(db: Transaction, tenantId: string, now: Date, silentBefore: Date) {
  const first = (column: Sql, table: Sql) => firstOf(column, table, sql`models.id`);
  return db.$queryRaw<{ id: string; behind: boolean }[]>`
    SELECT id, (${first(sql`rank`, sql`changed_devices`)} IS NOT NULL OR ${first(sql`due_at`, sql`tally_entries`)} <= ${now}
      OR ${first(sql`seen_at`, sql`tally_entries`)} < ${silentBefore}) IS TRUE AS behind
    FROM models WHERE tenant_id = ${tenantId}::uuid`;
}

/** Whoever writes a rollout locks its model's row first. A revert writes many, and could otherwise meet this head on. */
export const lockRollouts = (tx: Transaction, modelId: string) =>
  tx.$executeRaw`SELECT FROM models WHERE id = ${modelId}::uuid FOR NO KEY UPDATE`;

export async function wakeRollouts(tx: Transaction, modelId: string, wakings: Waking[]): Promise<void> {
  if (wakings.length === 0) return;
  await lockRollouts(tx, modelId);
  await tx.$executeRaw`
    UPDATE rollouts r SET due_at = least(r.due_at, ${timeOf(sql`w."dueAt"`)}), urgent = r.urgent OR w.urgent
    FROM json_to_recordset(${JSON.stringify(wakings)}::json) AS w(number int, "dueAt" float8, urgent boolean)
    WHERE r.number = ANY (ARRAY[w.number])`;
}

/**
 * Stores when the model next needs a worker, and returns that. Time alone calls for one no sooner than `restMs` from now.
 * `onlySooner` leaves a time that is earlier than that, for whoever has counted but has not done the worker's job.
 */
export async function scheduleModel(
  tx: Transaction,
  modelId: string,
  { now, punctualWithinMs }: Criteria,
  { busy, restMs, onlySooner }: { busy: boolean; restMs: number; onlySooner: boolean },
): Promise<number | null> {
  const model = sql`${modelId}::uuid`;
  const byTime = sql`least(${firstOf(sql`due_at`, sql`tally_entries`, model)},
    ${firstOf(sql`seen_at`, sql`tally_entries`, model)} + ${punctualWithinMs + 1}::float8 * interval '1 millisecond')`;
  const notBefore = (time: Sql, least: number) =>
    sql`(SELECT greatest(at, ${new Date(least)}) FROM (SELECT ${time} AS at) one WHERE at IS NOT NULL)`;
  const byRollouts = sql`(SELECT min(due_at + interval '0') FROM rollouts WHERE model_id = ${model})`;
  const [row] = await tx.$queryRaw<{ dueAt: Date | null }[]>`
    WITH next AS MATERIALIZED (
      SELECT least(${busy ? new Date(now) : null}::timestamptz, ${notBefore(byTime, now + restMs)}, ${notBefore(byRollouts, now)},
        (SELECT due_at FROM due_models WHERE model_id = ${model} AND ${onlySooner})) AS at
    ), dropped AS (DELETE FROM due_models WHERE model_id = ${model} AND (SELECT at FROM next) IS NULL
    ), stored AS (
      INSERT INTO due_models SELECT ${model}, at FROM next WHERE at IS NOT NULL
      ON CONFLICT (model_id) DO UPDATE SET due_at = excluded.due_at)
    SELECT at AS "dueAt" FROM next`;
  return row?.dueAt?.getTime() ?? null;
}

/** It steps from one model to the next in the index, so it costs the same whatever the backlog, and nothing at rest. */
const DUE_MODELS = `
  WITH RECURSIVE changed(model_id) AS (
    (SELECT model_id FROM changed_devices ORDER BY 1 LIMIT 1) UNION ALL
    SELECT (SELECT model_id FROM changed_devices WHERE model_id > changed.model_id ORDER BY 1 LIMIT 1) FROM changed WHERE model_id IS NOT NULL
  ), due AS MATERIALIZED (SELECT model_id, due_at FROM due_models WHERE due_at <= $1
  ), noted AS (
    INSERT INTO due_models SELECT model_id, $1 FROM (
      SELECT model_id FROM changed WHERE model_id IS NOT NULL UNION SELECT model_id FROM rollouts WHERE due_at <= $1
      EXCEPT SELECT model_id FROM due) fresh ORDER BY 1
    ON CONFLICT (model_id) DO UPDATE SET due_at = least(due_models.due_at, excluded.due_at) RETURNING model_id, due_at)
  SELECT model_id AS id, due_at AS "dueAt" FROM (TABLE due UNION ALL TABLE noted) models ORDER BY 2`;

/** The models that need a worker, the longest overdue first. A change makes its model due from when it is first seen here. */
export async function dueModels(db: Database, now: Date): Promise<{ id: string; dueAt: Date }[]> {
  return (await db.hotPool.query<{ id: string; dueAt: Date }>({ name: 'due-models', text: DUE_MODELS, values: [now] }))
    .rows;
}

// A rollout's devices by state. Triggers append each change of `members` to `member_counts`.

export interface StateCount {
  number: number;
  wave: number | null;
  state: MemberState;
  count: number;
  failed: number;
}

/** The devices that have rows and those that wait in tallies, in one statement, so that none is counted twice. */
export function countMembers(
  db: Transaction,
  rollouts: readonly { number: number; modelId: string }[],
): Promise<StateCount[]> {
  const [numbers, models] = [
    rollouts.map(({ number }) => number),
    [...new Set(rollouts.map(({ modelId }) => modelId))],
  ];
  const keys = sql`${numbers.map(String)}::text[]`;
  return db.$queryRaw`
    SELECT number, wave, state, sum(count)::int AS count, coalesce(sum(count) FILTER (WHERE failed), 0)::int AS failed FROM (
      SELECT rollout_number AS number, wave, state, failed, count FROM member_counts WHERE rollout_number = ANY (${numbers}::int[]) UNION ALL
      SELECT key::int, NULL, value ->> 'state', false, count FROM tallies, jsonb_each(rosters)
      WHERE model_id = ANY (${models}::uuid[]) AND rosters ?| ${keys} AND key = ANY (${keys})) counts
    GROUP BY 1, 2, 3 HAVING sum(count) > 0`;
}

/** Adds up the rows that triggers have appended, for one rollout or for all. */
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
