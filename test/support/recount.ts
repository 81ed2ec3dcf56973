import { expect } from '@jest/globals';

/**
 * A full recount in one snapshot, with none of the server's code. It holds at any moment, also after a crash, because
 * a device is either counted as its rows are or is noted in `changed_devices`.
 */
const MISCOUNTS = `
  WITH counted AS MATERIALIZED (
    SELECT e.device_id, t.profile::jsonb AS profile, t.rosters FROM tally_entries e LEFT JOIN tallies t ON t.id = e.tally_id
  ), governing AS MATERIALIZED (
    SELECT DISTINCT ON (device_id) * FROM members WHERE wave IS NOT NULL AND state NOT IN ('reverted', 'withdrawn')
    ORDER BY device_id, rollout_number DESC)
  SELECT 'tally ' || t.id AS what, to_jsonb(t.count) AS counted, to_jsonb(count(e)) AS actual
  FROM tallies t LEFT JOIN tally_entries e ON e.tally_id = t.id GROUP BY t.id HAVING t.count <> count(e)
  UNION ALL
  SELECT concat_ws(' ', 'rollout', rollout_number, wave, state, failed), to_jsonb(sum(counted)), to_jsonb(sum(actual)) FROM (
    SELECT rollout_number, wave, state, failed, count AS counted, 0 AS actual FROM member_counts
    UNION ALL SELECT rollout_number, wave, state, failure IS NOT NULL, 0, 1 FROM members) m
  GROUP BY rollout_number, wave, state, failed HAVING sum(counted) <> sum(actual)
  UNION ALL
  SELECT 'device ' || coalesce(d.id, c.device_id), both_.counted, both_.actual
  FROM devices d FULL JOIN counted c ON c.device_id = d.id LEFT JOIN governing m ON m.device_id = d.id,
    LATERAL (SELECT c.profile -> 'places' -> m.rollout_number::text AS place) p,
    LATERAL (SELECT
      jsonb_build_array(profile -> 'status', profile -> 'state', profile -> 'releaseId', profile -> 'attention', profile -> 'pinned',
        profile -> 'failing', profile -> 'values' -> 'site', profile -> 'governor', place -> 'wave', place -> 'state', place -> 'failure',
        place -> 'soaked', place -> 'overdue', place -> 'inquiry' -> 'stage', false) AS counted,
      jsonb_build_array(d.status, d.state, d.release_id, d.attention, d.pinned,
        coalesce(d.memory -> 'failing', '[]'), (d.attributes || d.labels) -> 'site', coalesce(m.rollout_number, 0), m.wave, m.state, m.failure,
        m.soaked, m.overdue, m.inquiry -> 'stage',
        EXISTS (SELECT FROM members own WHERE own.device_id = d.id AND c.rosters ? own.rollout_number::text)) AS actual) both_
  WHERE both_.counted <> both_.actual AND coalesce(d.id, c.device_id) NOT IN (SELECT device_id FROM changed_devices)
  LIMIT 10`;

export const miscountsIn = (server) => server.query(MISCOUNTS);

export async function expectCountsRight(server) {
  expect(await miscountsIn(server)).toEqual([]);
}
