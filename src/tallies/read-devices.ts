import type { DeviceFacts, Terms } from '../decisions/tallies/profiling.ts';
import { sql, type Sql, type Transaction } from '../platform/database/database.ts';
import { epochOf, queryJson } from './json-query.ts';

export interface DeviceToCount {
  id: string;
  /** Null if it has not been counted yet. */
  tallyId: string | null;
  /** Null if it has been deleted. */
  facts: (DeviceFacts & { seen: { awaited: boolean } | null }) | null;
}

const ACCEPTED_BANK = sql`d.memory -> 'banks' ->
  (d.memory -> 'layout' ->> CASE WHEN d.state = 'in-trial' THEN 'previous' ELSE 'active' END)::int`;

/** What a device d would go back to: the release that it has accepted. */
export const ACCEPTED_RELEASE = sql`CASE WHEN d.state <> 'in-trial' THEN d.release_id ELSE (${ACCEPTED_BANK} ->> 'releaseId')::uuid END`;

const FACTS = sql`
  d.status, d.public_key IS NOT NULL AS enrolled, d.pinned, d.state, d.attention, d.release_id AS "releaseId",
  d.attributes || d.labels AS values, ${ACCEPTED_RELEASE} AS "acceptedId", ${ACCEPTED_BANK} -> 'versions' AS versions,
  coalesce(d.memory -> 'floors', '[]') AS floors, coalesce(d.memory -> 'failing', '[]') AS failing,
  coalesce(d.memory -> 'troubles', '{}') AS troubles, d.memory -> 'failsafe' -> 'supported' = 'true' IS TRUE AS failsafe,
  ${epochOf(sql`d.created_at`)} AS "createdAt"`;

const SEEN = sql`
  ${epochOf(sql`last_seen_at`)} AS "lastSeenAt", usual_gap_ms AS "usualMs", lapse_ms AS "lapseMs",
  coalesce(${epochOf(sql`lapse_ended_at`)}, 0) AS "lapseEndedAt", awaited`;

const MEMBER = sql`
  rollout_number AS number, wave, state, reason, attempts, soaked, failure, excused, soak - 'baseline' AS soak, inquiry, overdue,
  floor_blocked AS "floorBlocked", way_back_id AS "wayBackId", ${epochOf(sql`since`)} AS since,
  ${epochOf(sql`admitted_at`)} AS "admittedAt", baseline IS NOT NULL AS "hasBaseline", shifts`;

/** The triggers on these tables must note a change to anything that this reads. */
export function readDevices(db: Transaction, ids: string[], { watches, rollouts }: Terms): Promise<DeviceToCount[]> {
  const bridges = [...rollouts].filter(([, { leadsTo }]) => leadsTo !== null).map(([number]) => number);
  const began = new Date(Math.min(...watches.map((watch) => watch.began)));
  const rowsOf = (needed: boolean, query: Sql) =>
    needed ? sql`(SELECT coalesce(json_agg(one), '[]') FROM (${query}) one)` : sql`'[]'::json`;
  const faults = sql`SELECT symptom, ${epochOf(sql`at`)} AS at FROM faults WHERE device_id = d.id AND at >= ${began}`;
  // Of the rollouts before the latest that admitted it, only a bridge can still count it.
  const members = sql`
    SELECT ${MEMBER} FROM (SELECT *, max(rollout_number) FILTER (WHERE wave IS NOT NULL) OVER () AS governor FROM members WHERE device_id = d.id) m
    WHERE rollout_number >= coalesce(governor, 0) OR rollout_number = ANY (${bridges}::int[])`;
  return queryJson(
    db,
    sql`SELECT json_agg(device) FROM (
      SELECT asked.id, (SELECT tally_id::text FROM tally_entries WHERE device_id = asked.id) AS "tallyId", facts
      FROM unnest(string_to_array(${ids.join()}, ',')::uuid[]) AS asked(id) LEFT JOIN LATERAL (
        SELECT ${FACTS}, (SELECT seen FROM (SELECT ${SEEN} FROM presence WHERE device_id = d.id) seen),
          ARRAY(SELECT group_id FROM group_devices WHERE device_id = d.id) AS groups,
          ${rowsOf(watches.length > 0, faults)} AS faults, ${rowsOf(rollouts.size > 0, members)} AS members
        FROM devices d WHERE d.id = asked.id OFFSET 0) facts ON TRUE) device`,
  );
}
