import type { DeviceFacts, Terms } from '../decisions/tallies/profiling.ts';
import { sql, type Transaction } from '../platform/database/database.ts';
import { epochOf, queryJson } from './json-query.ts';

export interface DeviceToCount {
  id: string;
  /** Null if it has not been counted yet. */
  tallyId: string | null;
  awaited: boolean;
  /** Null if it has been deleted. */
  facts: DeviceFacts | null;
}

const ACCEPTED_BANK = sql`d.memory -> 'banks' ->
  (d.memory -> 'layout' ->> CASE WHEN d.state = 'in-trial' THEN 'previous' ELSE 'active' END)::int`;

/** What a device d would go back to: the release that it has accepted. */
export const ACCEPTED_RELEASE = sql`CASE WHEN d.state <> 'in-trial' THEN d.release_id ELSE (${ACCEPTED_BANK} ->> 'releaseId')::uuid END`;

const SEEN = sql`CASE WHEN p.device_id IS NOT NULL THEN json_build_object(
  'lastSeenAt', ${epochOf(sql`p.last_seen_at`)}, 'usualMs', p.usual_gap_ms, 'lapseMs', p.lapse_ms,
  'lapseEndedAt', coalesce(${epochOf(sql`p.lapse_ended_at`)}, 0)) END`;

const MEMBER = sql`json_build_object(
  'number', rollout_number, 'wave', wave, 'state', state, 'reason', reason, 'attempts', attempts, 'soaked', soaked,
  'failure', failure, 'excused', excused, 'soak', soak - 'baseline', 'inquiry', inquiry, 'overdue', overdue,
  'floorBlocked', floor_blocked, 'wayBackId', way_back_id, 'since', ${epochOf(sql`since`)},
  'admittedAt', ${epochOf(sql`admitted_at`)}, 'hasBaseline', baseline IS NOT NULL, 'shifts', shifts)`;

/** The triggers in migration 0012 must note a change to anything that this reads. */
export function readDevices(db: Transaction, ids: string[], { watches, rollouts }: Terms): Promise<DeviceToCount[]> {
  const bridges = [...rollouts].filter(([, { leadsTo }]) => leadsTo !== null).map(([number]) => number);
  const faults =
    watches.length === 0
      ? sql`'[]'::json`
      : sql`ARRAY(SELECT json_build_object('symptom', symptom, 'at', ${epochOf(sql`at`)}) FROM faults
          WHERE device_id = d.id AND at >= ${new Date(Math.min(...watches.map(({ began }) => began)))})`;
  return queryJson(
    db,
    sql`SELECT json_agg(json_build_object('id', asked.id, 'tallyId', e.tally_id::text, 'awaited', p.awaited IS TRUE,
      'facts', CASE WHEN d.id IS NOT NULL THEN json_build_object(
        'status', d.status, 'enrolled', d.public_key IS NOT NULL, 'pinned', d.pinned, 'state', d.state,
        'attention', d.attention, 'releaseId', d.release_id, 'values', d.attributes || d.labels,
        'accepted', json_build_object('releaseId', ${ACCEPTED_RELEASE}, 'versions', ${ACCEPTED_BANK} -> 'versions'),
        'floors', coalesce(d.memory -> 'floors', '[]'), 'failing', coalesce(d.memory -> 'failing', '[]'),
        'failsafe', (d.memory -> 'failsafe' ->> 'supported')::boolean IS TRUE, 'troubles', coalesce(d.memory -> 'troubles', '{}'),
        'createdAt', ${epochOf(sql`d.created_at`)}, 'seen', ${SEEN}, 'faults', ${faults},
        'groups', ARRAY(SELECT group_id FROM group_devices WHERE device_id = d.id ORDER BY 1),
        'members', ARRAY(SELECT ${MEMBER} FROM members m WHERE device_id = d.id AND (rollout_number = ANY (${bridges}::int[])
          OR rollout_number >= (SELECT coalesce(max(rollout_number), 0) FROM members WHERE device_id = d.id AND wave IS NOT NULL)))) END))
    FROM unnest(string_to_array(${ids.join()}, ',')::uuid[]) AS asked(id)
      LEFT JOIN LATERAL (SELECT * FROM devices WHERE id = asked.id OFFSET 0) d ON TRUE
      LEFT JOIN LATERAL (SELECT * FROM presence WHERE device_id = asked.id OFFSET 0) p ON TRUE
      LEFT JOIN LATERAL (SELECT tally_id FROM tally_entries WHERE device_id = asked.id OFFSET 0) e ON TRUE`,
  );
}
