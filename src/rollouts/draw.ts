import { randomInt } from 'node:crypto';
import type { Tally } from '../decisions/tallies/profile.ts';
import { secondsAfter } from '../platform/clock.ts';
import { sql, type Sql } from '../platform/database/database.ts';
import { LOTS } from '../tallies/entries.ts';
import { queryJson } from '../tallies/json-query.ts';
import type { Standing } from './standing.ts';

export interface Quota {
  tallies: Tally[];
  slots: number;
}

/** Seen this lately, a device is all but sure to be there. */
const FRESH_SECONDS = 10;

/** Each quota is filled from a random sample: a few devices for each slot, and at least its share of `least`. */
const SAMPLE = { perSlot: 3, least: 1000 };

/**
 * Fills each quota from its tallies. Devices that report often and were seen lately go first, and chance decides the
 * rest: the judge relies on that. The lots that follow a random one are a random sample, and an index has them in order.
 */
export async function draw({ tx, cutoffs, viewpoint }: Standing, quotas: Quota[]): Promise<string[]> {
  const { now, onlineAfter } = cutoffs;
  const halfway = new Date((now.getTime() + onlineAfter.getTime()) / 2);
  const asked = quotas.map(({ tallies, slots }) => ({
    slots,
    sample: Math.max(SAMPLE.perSlot * slots, Math.ceil(SAMPLE.least / quotas.length)),
    tallies: tallies.map(({ id }) => id),
  }));
  const start = randomInt(LOTS);
  const following = (lots: Sql, turn: Sql) =>
    sql`(SELECT device_id, ${turn} AS turn FROM tally_entries WHERE tally_id = t.id AND ${lots} ORDER BY lot LIMIT quota.sample)`;
  return queryJson(
    tx,
    sql`SELECT to_json(ARRAY(
      SELECT chosen.device_id FROM jsonb_to_recordset(${JSON.stringify(asked)}::jsonb) AS quota(slots int, sample int, tallies bigint[]),
      LATERAL (
        SELECT sampled.device_id FROM (
          SELECT e.* FROM unnest(quota.tallies) AS t(id), LATERAL (
            ${following(sql`lot >= ${start}::int`, sql`lot::bigint`)} UNION ALL
            ${following(sql`lot < ${start}::int`, sql`lot + ${LOTS}::bigint`)} LIMIT quota.sample) e
          ORDER BY turn LIMIT quota.sample) sampled
        LEFT JOIN LATERAL (SELECT * FROM presence WHERE device_id = sampled.device_id OFFSET 0) p ON TRUE
        ORDER BY (p.usual_gap_ms > ${viewpoint.policy.deadlineSeconds * 1000}::float8) IS TRUE,
          width_bucket(p.last_seen_at, ARRAY[${halfway}, ${secondsAfter(now, -FRESH_SECONDS)}]::timestamptz[]) DESC NULLS LAST, turn
        LIMIT quota.slots) chosen))`,
  );
}
