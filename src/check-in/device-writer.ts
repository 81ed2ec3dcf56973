import { Injectable } from '@nestjs/common';
import { Batcher } from '../platform/batcher.ts';
import { Database } from '../platform/database/database.ts';
import type { Change } from './device-update.ts';

/**
 * A change counts only if neither the device nor its place in the rollout has moved since it was read. Rows that
 * someone else has locked are skipped, not waited for, so a check-in can never be part of a deadlock.
 */
const WRITE = `
  WITH given AS (
    SELECT * FROM jsonb_to_recordset($1::jsonb) AS c(
      id uuid, revision int, losses int, at timestamptz, memory jsonb, state text, "releaseId" uuid, attention text, "attentionReason" text,
      attributes jsonb, error text, log text, "failedChecks" jsonb, "orderKeyVersion" int, onsets text[], events jsonb, install jsonb,
      "rolloutId" uuid, "rolloutNumber" int, "memberRevision" int, member jsonb)
  ), won AS MATERIALIZED (
    SELECT c.*, d.tenant_id, d.model_id, d.serial FROM given c,
      LATERAL (SELECT tenant_id, model_id, serial FROM devices WHERE id = c.id AND revision = c.revision FOR NO KEY UPDATE SKIP LOCKED) d
    WHERE c."rolloutNumber" IS NULL OR EXISTS (
      SELECT FROM members WHERE device_id = c.id AND rollout_number + 0 = c."rolloutNumber" AND revision = c."memberRevision"
      FOR NO KEY UPDATE SKIP LOCKED)
  ), devices_written AS (
    UPDATE devices d SET memory = c.memory, losses_seen = c.losses, state = c.state, release_id = c."releaseId", attention = c.attention,
      attention_reason = c."attentionReason", attributes = c.attributes, error = c.error, log = coalesce(c.log, d.log),
      failed_checks = coalesce(c."failedChecks", d.failed_checks), order_key_version = c."orderKeyVersion", revision = d.revision + 1
    FROM won c WHERE d.id = ANY (ARRAY[c.id])
  ), members_written AS (
    UPDATE members m SET state = n.state, reason = n.reason, attempts = n.attempts, rollback_attempts = n."rollbackAttempts",
      soaked = n.soaked, failure = n.failure, excused = n.excused, way_back_id = n."wayBackId", floor_blocked = n."floorBlocked",
      free_attempts = n."freeAttempts", cut_offs = n."cutOffs", soak = n.soak, inquiry = n.inquiry, download = n.download, probes = n.probes,
      accepted_at = to_timestamp(n."acceptedAt" / 1000),
      failed_at = CASE WHEN n.failure IS NOT NULL THEN coalesce(m.failed_at, c.at) END,
      failure_reason = CASE WHEN n.failure IS NOT NULL THEN CASE WHEN n.failure = m.failure THEN coalesce(m.failure_reason, n.reason) ELSE n.reason END END,
      since = c.at, overdue = false, revision = m.revision + 1
    FROM won c, jsonb_to_record(c.member) AS n(state text, reason text, attempts int, "rollbackAttempts" int, soaked boolean,
      failure text, excused boolean, "wayBackId" uuid, "floorBlocked" boolean, "freeAttempts" int, "cutOffs" int,
      soak jsonb, inquiry jsonb, download jsonb, probes int, "acceptedAt" float8)
    WHERE c.member IS NOT NULL AND m.device_id = ANY (ARRAY[c.id]) AND m.rollout_number + 0 = c."rolloutNumber"
  ), events_written AS (
    INSERT INTO events (tenant_id, rollout_id, device_id, type, message, at)
    SELECT c.tenant_id, c."rolloutId", c.id, e.type, e.message, c.at FROM won c, jsonb_to_recordset(c.events) AS e(type text, message text)
  ), installs_written AS (
    INSERT INTO installs (tenant_id, device_id, serial, at, model, version, payload, cause, rollout_number, group_name, started_by)
    SELECT c.tenant_id, c.id, c.serial, c.at, i.* FROM won c, jsonb_to_record(c.install) AS i(
      model text, version text, payload text, cause text, "rolloutNumber" int, "groupName" text, "startedBy" text)
    WHERE c.install IS NOT NULL
  ), faults_written AS (
    INSERT INTO faults (model_id, device_id, symptom, at) SELECT model_id, id, unnest(onsets), at FROM won
  )
  SELECT id FROM won`;

/** Commits the changes of all check-ins that arrive together in one statement. */
@Injectable()
export class DeviceWriter {
  private readonly batcher = new Batcher(2, async (changes: Change[]) => {
    // Of two changes to one device, one was planned on what the other replaces.
    const chosen = new Map(changes.map((change) => [change.id, change]));
    const values = [JSON.stringify([...chosen.values()])];
    const { rows } = await this.db.hotPool.query<{ id: string }>({ name: 'write-devices', text: WRITE, values });
    const written = new Set(rows.map(({ id }) => chosen.get(id)));
    return (change) => written.has(change);
  });

  constructor(private readonly db: Database) {}

  /** Resolves once the change is durable, or with false if it lost a race and must be planned again. */
  write(change: Change): Promise<boolean> {
    return this.batcher.add(change);
  }
}
