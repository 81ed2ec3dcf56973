import { sql, type Sql } from '../platform/database/database.ts';
import { LIVE_ROLLOUT_STATES } from '../protocol/states.ts';

// Pieces of SQL that the rollout queries share. They speak of devices d and members m.

export const LIVE: Sql = sql`ANY (${[...LIVE_ROLLOUT_STATES]}::text[])`;

/** Told to update at some time, whatever came of it. */
export const EXPOSED: Sql = sql`(m.wave IS NOT NULL AND (m.attempts > 0 OR m.state NOT IN ('pending', 'offered', 'withdrawn', 'skipped')))`;

/** A later rollout has admitted the device, and this one has no more say. */
export const superseded = (rolloutNumber: number): Sql =>
  sql`EXISTS (SELECT FROM members later WHERE later.device_id = d.id AND later.rollout_number > ${rolloutNumber} AND later.wave IS NOT NULL)`;

/** The member m is one of these devices, in this rollout. `+ 0` keeps PostgreSQL from going by the rollout's index. */
export const isAmong = (ids: readonly string[], rolloutNumber: number): Sql =>
  sql`m.device_id = ANY (${ids}::uuid[]) AND m.rollout_number + 0 = ${rolloutNumber}`;
