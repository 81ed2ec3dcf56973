import { Prisma, sql, type Sql } from '../platform/database/database.ts';
import { GIVEN_BACK, UNTOLD } from '../protocol/states.ts';

// The rules of the tallies, for queries that read rows. They speak of devices d and members m.
// test/counting/twins.test.ts proves that each agrees with its twin in TypeScript.

/** As literals, so that a prepared statement can hold them too. */
const listed = (states: readonly string[]) => Prisma.raw(states.map((state) => `'${state}'`).join(', '));

/** Told to update at some time, whatever came of it. */
export const EXPOSED: Sql = sql`(m.wave IS NOT NULL AND (m.attempts > 0 OR m.state NOT IN (${listed(UNTOLD)})))`;

/**
 * The device has accepted the release of no later rollout than that of m. Both comparisons are of whole keys, so that
 * only the primary key can serve them, and years of earlier rollouts are not read.
 */
export const isCurrent = (
  device: Sql = sql`m.device_id`,
): Sql => sql`(m.device_id, m.rollout_number) >= (${device}, coalesce((
  SELECT rollout_number FROM members
  WHERE (device_id, rollout_number) >= (${device}, 0) AND (device_id, rollout_number) <= (${device}, 2147483647) AND state || '' = 'accepted'
  ORDER BY device_id DESC, rollout_number DESC LIMIT 1), 0))`;

/** The rollout has admitted the device, and has neither given it back nor lost it to a later release. */
export const hasSay = (device?: Sql): Sql =>
  sql`(m.wave IS NOT NULL AND m.state NOT IN (${listed(GIVEN_BACK)}) AND ${isCurrent(device)})`;

/** The rollout has left the device for a person. */
export const LEFT_FOR_A_PERSON: Sql = sql`(m.state IN ('stranded', 'quarantined') AND ${hasSay()})`;

export const isSilent = (silentBefore: Date): Sql =>
  sql`EXISTS (SELECT FROM presence seen WHERE seen.device_id = d.id AND seen.last_seen_at < ${silentBefore})`;

/** Why the device needs a person, or NULL. */
export const needOf = (silent: Sql): Sql => sql`CASE d.status
  WHEN 'active' THEN coalesce(d.attention, CASE WHEN ${silent} THEN 'silent' END) WHEN 'pending' THEN 'pending' END`;

const ACCEPTED_BANK = sql`d.memory -> 'banks' ->
  (d.memory -> 'layout' ->> CASE WHEN d.state = 'in-trial' THEN 'previous' ELSE 'active' END)::int`;

/** What the device would go back to: the release that it has accepted, and the versions that this showed. */
export const ACCEPTED_RELEASE = sql`CASE WHEN d.state <> 'in-trial' THEN d.release_id ELSE (${ACCEPTED_BANK} ->> 'releaseId')::uuid END`;
export const ACCEPTED_VERSIONS = sql`${ACCEPTED_BANK} -> 'versions'`;
