import { Injectable } from '@nestjs/common';
import { hasSay } from '../counting/rules-in-sql.ts';
import type { Member } from '../decisions/orders/member.ts';
import type { StoredRecord } from '../decisions/device/stored-record.ts';
import type { Rhythm } from '../decisions/device/rhythm.ts';
import { Batcher } from '../platform/batcher.ts';
import { Database, sql } from '../platform/database/database.ts';
import type { Attention } from '../protocol/states.ts';
import type { FailedCheck } from './failed-checks.ts';

export interface Membership {
  rolloutNumber: number;
  revision: number;
  /** It has been in its step for longer than the deadline. */
  overdue: boolean;
  member: Member;
}

/** All that a check-in needs of one device. */
export interface DeviceRow {
  id: string;
  serial: string;
  status: string;
  keyGeneration: number;
  orderKeyVersion: number;
  pinned: boolean;
  attributes: Record<string, string>;
  labels: Record<string, string>;
  memory: StoredRecord | null;
  attention: Attention | null;
  attentionReason: string | null;
  error: string | null;
  logDigest: string | null;
  failedChecks: FailedCheck[] | null;
  revision: number;
  /** How often the database has lost writes. A record that was written before the latest time is read as restored. */
  losses: number;
  /** Its places in the rollouts that still have a say over it, the newest first. */
  memberships: Membership[];
}

export interface Lookup extends Rhythm {
  lastSeenAt: number | null;
  modelId: string;
  modelRevision: number;
  /** The report's digest, with the revisions of all that its answer depends on. */
  mark: string;
  /** Null if that mark is known to call for nothing. */
  row: DeviceRow | null;
}

/** PostgreSQL lists these values without their names, as writing and parsing the names is a third of a row's cost. */
const DEVICE = {
  id: 'd.id',
  serial: 'd.serial',
  status: 'd.status',
  keyGeneration: 'd.key_generation',
  orderKeyVersion: 'd.order_key_version',
  pinned: 'd.pinned',
  attributes: 'd.attributes',
  labels: 'd.labels',
  memory: `CASE WHEN d.losses_seen < models.losses THEN d.memory || '{"restored": true}' ELSE d.memory END`,
  attention: 'd.attention',
  attentionReason: 'd.attention_reason',
  error: 'd.error',
  logDigest: 'md5(d.log)',
  failedChecks: 'd.failed_checks',
  revision: 'd.revision',
  losses: 'models.losses',
} satisfies Record<Exclude<keyof DeviceRow, 'memberships'>, string>;

const MEMBER = {
  state: 'm.state',
  reason: 'm.reason',
  attempts: 'm.attempts',
  rollbackAttempts: 'm.rollback_attempts',
  soaked: 'm.soaked',
  failure: 'm.failure',
  excused: 'm.excused',
  wayBackId: 'm.way_back_id',
  floorBlocked: 'm.floor_blocked',
  freeAttempts: 'm.free_attempts',
  cutOffs: 'm.cut_offs',
  soak: 'm.soak',
  inquiry: 'm.inquiry',
  download: 'm.download',
  probes: 'm.probes',
  acceptedAt: `round(date_part('epoch', m.accepted_at) * 1000)`,
} satisfies Record<keyof Member, string>;

const MEMBERSHIPS = `FROM members m WHERE m.device_id = asked.id AND ${hasSay(sql`asked.id`).text}`;

/** Of the model's rollouts, the mark has only the device's own, so a change to another makes it plan nothing again. */
const READ = `
  SELECT asked.place::int, d.model_id, models.revision, state.mark, date_part('epoch', p.last_seen_at) * 1000,
    p.usual_gap_ms, coalesce(p.lapse_ms, 0), coalesce(date_part('epoch', p.lapse_ended_at) * 1000, 0),
    CASE WHEN state.needs_plan THEN json_build_array(${Object.values(DEVICE).join()}) END,
    CASE WHEN state.needs_plan AND places IS NOT NULL THEN (
      SELECT json_agg(json_build_array(m.rollout_number, m.revision, m.overdue, json_build_array(${Object.values(MEMBER).join()}))
        ORDER BY m.rollout_number + 0 DESC) ${MEMBERSHIPS}) END
  FROM unnest(string_to_array($1, ' ')::uuid[], string_to_array($2, ' ')) WITH ORDINALITY AS asked(id, digest, place)
    JOIN LATERAL (SELECT * FROM devices WHERE id = asked.id OFFSET 0) d ON TRUE
    JOIN LATERAL (SELECT * FROM models WHERE id = d.model_id OFFSET 0) models ON TRUE
    LEFT JOIN LATERAL (SELECT * FROM presence WHERE device_id = asked.id OFFSET 0) p ON TRUE,
    LATERAL (
      SELECT string_agg(concat_ws('.', m.rollout_number, m.revision, (SELECT revision FROM rollouts WHERE number = m.rollout_number)), '.') AS places
      ${MEMBERSHIPS}) memberships,
    LATERAL (SELECT mark, mark IS DISTINCT FROM p.quiet AS needs_plan FROM (
      SELECT concat_ws('.', asked.digest, d.status, d.key_generation, d.revision, models.catalog_revision, places) AS mark
      OFFSET 0) marked) state`;

type Columns = [
  place: number,
  modelId: string,
  modelRevision: number,
  mark: string,
  lastSeenAt: number | null,
  usualMs: number | null,
  lapseMs: number,
  lapseEndedAt: number,
  device: unknown[] | null,
  memberships: [rolloutNumber: number, revision: number, overdue: boolean, member: unknown[]][] | null,
];

function lookupOf(columns: Columns): Lookup {
  const [, modelId, modelRevision, mark, lastSeenAt, usualMs, lapseMs, lapseEndedAt, device, memberships] = columns;
  const row = device && (named(DEVICE, device) as DeviceRow);
  if (row) {
    row.memberships = (memberships ?? []).map(([rolloutNumber, revision, overdue, member]) => ({
      rolloutNumber,
      revision,
      overdue,
      member: named(MEMBER, member) as Member,
    }));
  }
  return { modelId, modelRevision, mark, lastSeenAt, usualMs, lapseMs, lapseEndedAt, row };
}

function named(columns: object, values: unknown[]): object {
  const fields: Record<string, unknown> = {};
  let index = 0;
  for (const name in columns) fields[name] = values[index++];
  return fields;
}

interface Question {
  id: string;
  digest: string;
}

/** Reads the devices of all check-ins that arrive together in one query. */
@Injectable()
export class DeviceReader {
  private readonly batcher = new Batcher(2, async (questions: Question[]) => {
    const values = [questions.map(({ id }) => id).join(' '), questions.map(({ digest }) => digest).join(' ')];
    const { rows } = await this.db.hotPool.query<Columns>({
      name: 'read-devices',
      text: READ,
      values,
      rowMode: 'array',
    });
    const answers = new Map(rows.map((columns) => [questions[columns[0] - 1], lookupOf(columns)]));
    return (question) => answers.get(question);
  });

  constructor(private readonly db: Database) {}

  /** With no digest, the row is always read. */
  read(id: string, digest = '-'): Promise<Lookup | undefined> {
    return this.batcher.add({ id, digest });
  }
}
