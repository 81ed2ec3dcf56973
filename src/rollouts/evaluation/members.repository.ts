import { randomInt } from 'node:crypto';
import { LOTS } from '../../counting/counting.repository.ts';
import type { Tally, Waiting } from '../../counting/profile.ts';
import { ACCEPTED_RELEASE, hasSay } from '../../counting/rules-in-sql.ts';
import { PATIENCE } from '../../decisions/device/rhythm.ts';
import { valueOf } from '../../groups/membership.ts';
import { secondsAfter } from '../../platform/clock.ts';
import { Prisma, sql, type Sql } from '../../platform/database/database.ts';
import { queryJson } from '../../platform/database/json-query.ts';
import type { EventType } from '../../protocol/event-types.ts';
import { GIVEN_BACK, isCalledOff, type MemberState } from '../../protocol/states.ts';
import type { Evaluation } from './evaluation.ts';

// What an evaluation reads and writes of its rollout's members m, their devices d and their presence p.
// A device may have reported since it was counted, so each statement asks again where it stands.

/** `+ 0` keeps PostgreSQL from going by the rollout's index. */
const isAmong = (ids: readonly string[], { rollout }: Evaluation): Sql =>
  sql`m.device_id = ANY (${ids}::uuid[]) AND m.rollout_number + 0 = ${rollout.number}`;

const moving = ({ now }: Evaluation) => sql`since = ${now}, overdue = false, revision = m.revision + 1`;

/** Tells the timeline of each device that the statement has changed. */
const telling = ({ tx, rollout, now }: Evaluation, type: EventType, message: string, statements: Sql) => tx.$executeRaw`
  WITH ${statements} INSERT INTO events (tenant_id, rollout_id, device_id, type, message, at)
  SELECT ${rollout.tenantId}::uuid, ${rollout.id}::uuid, device_id, ${type}, ${message}, ${now} FROM changed`;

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
export async function draw({ tx, now, rollout, tallies }: Evaluation, quotas: Quota[]): Promise<string[]> {
  const halfway = new Date((now.getTime() + tallies.criteria.onlineAfter) / 2);
  const asked = quotas.map((quota) => ({
    slots: quota.slots,
    sample: Math.max(SAMPLE.perSlot * quota.slots, Math.ceil(SAMPLE.least / quotas.length)),
    tallies: quota.tallies.map(({ id }) => id),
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
        ORDER BY (p.usual_gap_ms > ${rollout.policy.deadlineSeconds * 1000}::float8) IS TRUE,
          width_bucket(p.last_seen_at, ARRAY[${halfway}, ${secondsAfter(now, -FRESH_SECONDS)}]::timestamptz[]) DESC NULLS LAST, turn
        LIMIT quota.slots) chosen))`,
  );
}

// The gates.

export const accept = (of: Evaluation, ids: string[]) => of.tx.$executeRaw`
  UPDATE members m SET state = 'accepting', ${moving(of)}
  WHERE ${isAmong(ids, of)} AND m.state = 'soaked' AND (${of.rollout.floorApproved} OR NOT m.floor_blocked)`;

export const retry = (of: Evaluation, ids: string[]) => of.tx.$executeRaw`
  UPDATE members m SET state = 'offered', reason = CASE WHEN m.failure IS NULL THEN '' ELSE m.reason END, ${moving(of)}
  WHERE ${isAmong(ids, of)} AND m.state = 'pending'`;

export function offer(of: Evaluation, ids: string[]): Promise<number> {
  const [{ number, wave }, { now }] = [of.rollout, of];
  return of.tx.$executeRaw`
    INSERT INTO members AS m (device_id, rollout_number, state, wave, way_back_id, admitted_at, since)
    SELECT d.id, ${number}, 'offered', ${wave}, ${ACCEPTED_RELEASE}, ${now}, ${now} FROM devices d WHERE d.id = ANY (${ids}::uuid[])
    ON CONFLICT (device_id, rollout_number) DO UPDATE SET state = 'offered', wave = ${wave}, admitted_at = ${now}, ${moving(of)}
    WHERE m.state = 'pending' AND m.wave IS NULL`;
}

export const sendBackAsProbes = (of: Evaluation, ids: string[]) => of.tx.$executeRaw`
  UPDATE members m SET state = 'rolling-back', ${moving(of)}
  WHERE ${isAmong(ids, of)} AND m.state = 'accepted' AND m.failure IS NOT NULL AND m.inquiry ->> 'stage' = 'ill'`;

// The roster.

/** Null takes them off it. */
export const setWaiting = (of: Evaluation, ids: string[], waiting: Waiting | null) =>
  waiting
    ? of.tx
        .$executeRaw`UPDATE members m SET state = ${waiting.state}, reason = ${waiting.reason} WHERE ${isAmong(ids, of)} AND m.wave IS NULL`
    : of.tx.$executeRaw`DELETE FROM members m WHERE ${isAmong(ids, of)} AND m.wave IS NULL`;

/** They come back to the roster like devices that have just joined. */
export const forgetGivenBack = (of: Evaluation, ids: string[]) =>
  of.tx.$executeRaw`DELETE FROM members m WHERE ${isAmong(ids, of)} AND m.state = ANY (${GIVEN_BACK}::text[])`;

export const withdrawUntold = (of: Evaluation, ids: string[]) => of.tx.$executeRaw`
  UPDATE members m SET state = 'withdrawn', reason = '', overdue = false, revision = revision + 1
  WHERE ${isAmong(ids, of)} AND state IN ('pending', 'offered') AND attempts = 0`;

/** A device that had been taken back before has used up an attempt at that. */
export function adopt(of: Evaluation, ids: string[]): Promise<number> {
  const [{ number, releaseId }, wave, { now }] = [of.rollout, Math.max(of.rollout.wave, 1), of];
  return telling(
    of,
    'device.adopted',
    `It runs ${of.release.version}, which no rollout is known to have given it.`,
    sql`changed AS (
      INSERT INTO members AS m (device_id, rollout_number, state, attempts, wave, admitted_at, since)
      SELECT d.id, ${number}, 'soaking', 1, ${wave}, ${now}, ${now} FROM devices d
      WHERE d.id = ANY (${ids}::uuid[]) AND d.release_id = ${releaseId}::uuid
      ON CONFLICT (device_id, rollout_number) DO UPDATE SET state = 'soaking', reason = '', attempts = greatest(m.attempts, 1),
        rollback_attempts = m.rollback_attempts + (m.state = 'reverted')::int, wave = coalesce(m.wave, ${wave}),
        admitted_at = coalesce(m.admitted_at, ${now}), ${moving(of)}
      WHERE m.wave IS NULL OR m.state IN ('reverted', 'withdrawn') RETURNING m.device_id)`,
  );
}

// Deadlines.

/** The time is further back than the deadline, and than the rhythm of the device's presence p explains. */
function longAgo(time: Sql, { now, overdueBefore }: Evaluation, graceSeconds = 0): Sql {
  const own = sql`${PATIENCE}::float8 * coalesce(p.usual_gap_ms, 0) * interval '1 millisecond'`;
  return sql`(${time} < ${secondsAfter(overdueBefore, -graceSeconds)} AND ${time} < ${secondsAfter(now, -graceSeconds)}::timestamptz - ${own})`;
}

/** It repeats the condition of the index of members in a step, so that PostgreSQL can use that. */
const inStep = ({ rollout }: Evaluation, state: Sql) => sql`m.rollout_number = ${rollout.number} AND m.state = ${state}
  AND NOT m.overdue AND m.state IN ('offered', 'installing', 'soaking', 'accepting', 'reverting', 'rolling-back')`;

/** For each of these steps, since when a device has been in it for the longest. */
export const oldestIn = (of: Evaluation, steps: MemberState[]) => of.tx.$queryRaw<{ step: MemberState; since: Date }[]>`
  SELECT step, since FROM unnest(${steps}::text[]) step, LATERAL (SELECT since FROM members m WHERE ${inStep(of, sql`step`)} ORDER BY since LIMIT 1) m`;

const zoneOf = (attribute: string) => sql`coalesce(${valueOf(attribute)}, '')`;

export async function zonesOfLate(of: Evaluation, step: MemberState, attribute: string): Promise<string[]> {
  const rows = await of.tx.$queryRaw<{ zone: string }[]>`
    SELECT DISTINCT ${zoneOf(attribute)} AS zone FROM members m JOIN devices d ON d.id = m.device_id
    WHERE ${inStep(of, sql`${step}`)} AND m.since < ${of.overdueBefore}`;
  return rows.map(({ zone }) => zone);
}

export interface Lateness {
  step: MemberState;
  graceSeconds: number;
  /** Only devices that have one of these time zones in that attribute. */
  only?: { attribute: string; zones: string[] };
  most: number;
}

/** One that never came for its order gives its place to another, and is chosen again once it has been seen. */
export function markOverdue(of: Evaluation, { step, graceSeconds, only, most }: Lateness): Promise<number> {
  const missed = step === 'offered';
  // A device is watched for its symptom after it has gone back, and for longer in its second try.
  const watched = sql`CASE WHEN ${!isCalledOff(of.rollout.state)} AND m.inquiry ->> 'stage' IN ('returning', 'retrying')
    THEN (m.inquiry ->> 'holdMs')::float8 ELSE 0 END * interval '1 millisecond'`;
  const unseat = sql`, state = 'pending', since = ${of.now}, wave = CASE WHEN m.attempts > 0 THEN m.wave END`;
  return telling(
    of,
    missed ? 'device.missed' : 'device.overdue',
    missed
      ? 'It did not come for its update within the deadline.'
      : 'It has not finished its step within the deadline.',
    sql`late AS MATERIALIZED (
      SELECT m.device_id, m.revision FROM members m JOIN devices d ON d.id = m.device_id LEFT JOIN presence p ON p.device_id = d.id
      WHERE ${inStep(of, sql`${step}`)} AND ${longAgo(sql`m.since + ${watched}`, of, graceSeconds)} AND ${hasSay()}
        AND ${only ? sql`${zoneOf(only.attribute)} = ANY (${only.zones}::text[])` : sql`TRUE`} LIMIT ${most}
    ), changed AS (
      UPDATE members m SET overdue = true, revision = m.revision + 1 ${missed ? unseat : Prisma.empty} FROM late
      WHERE m.device_id = ANY (ARRAY[late.device_id]) AND m.rollout_number + 0 = ${of.rollout.number} AND m.revision = late.revision
      RETURNING m.device_id)`,
  );
}

/** An operator's change locks a device before its member, so this does too. */
export const strandIfSilent = (of: Evaluation, ids: string[], unless: readonly MemberState[], reason: string) =>
  telling(
    of,
    'device.stranded',
    reason,
    sql`silent AS MATERIALIZED (
      SELECT d.id FROM devices d LEFT JOIN presence p ON p.device_id = d.id
      WHERE d.id = ANY (${ids}::uuid[]) AND ${longAgo(sql`p.last_seen_at`, of)} IS NOT FALSE FOR NO KEY UPDATE OF d
    ), changed AS (
      UPDATE members m SET state = 'stranded', reason = ${reason}, since = ${of.now}, revision = m.revision + 1 FROM silent
      WHERE m.device_id = ANY (ARRAY[silent.id]) AND m.rollout_number + 0 = ${of.rollout.number} AND m.state <> ALL (${unless}::text[])
      RETURNING m.device_id
    ), listed AS (
      UPDATE devices SET attention = 'stranded', attention_reason = ${reason}, revision = revision + 1
      WHERE id = ANY (ARRAY(SELECT device_id FROM changed)))`,
  );

// Metrics.

/** For each metric, the median of the controls' moves since their baselines. */
export type Drifts = Record<string, number | null>;

const metricOf = (name: string) => sql`(p.health -> 'metrics' ->> ${name}::text)::numeric`;
const changeIn = (name: string) => sql`(${metricOf(name)} - (m.baseline ->> ${name}::text)::numeric)`;

const less = (drifts: Drifts, read: (name: string) => Sql) =>
  sql`jsonb_build_object(${Prisma.join(Object.keys(drifts).map((name) => sql`${name}::text, ${read(name)} - ${drifts[name] ?? 0}::numeric`))})`;

export async function driftsOf(of: Evaluation, panel: string[], names: string[]): Promise<Drifts> {
  const medians = names.map(
    (name) => sql`${name}::text, percentile_disc(0.5) WITHIN GROUP (ORDER BY ${changeIn(name)})`,
  );
  return queryJson(
    of.tx,
    sql`SELECT jsonb_build_object(${Prisma.join(medians)}) FROM members m JOIN presence p USING (device_id)
      WHERE ${isAmong(panel, of)} AND p.last_seen_at > ${new Date(of.tallies.criteria.onlineAfter)}`,
  );
}

/** A baseline that is taken later is put back by what the controls have moved until then. */
export const takeBaselines = (of: Evaluation, ids: string[], drifts: Drifts) => of.tx.$executeRaw`
  UPDATE members m SET baseline = ${less(drifts, metricOf)} FROM presence p
  WHERE ${isAmong(ids, of)} AND m.state IN ('pending', 'offered') AND p.device_id = m.device_id`;

export const takeShifts = (of: Evaluation, ids: string[], drifts: Drifts) => of.tx.$executeRaw`
  UPDATE members m SET shifts = ${less(drifts, changeIn)} FROM presence p
  WHERE ${isAmong(ids, of)} AND m.soaked AND p.device_id = m.device_id AND p.last_seen_at >= m.since`;

export const addToPanel = (of: Evaluation, ids: string[], drifts: Drifts) => of.tx.$executeRaw`
  INSERT INTO members (device_id, rollout_number, state, way_back_id, baseline, since)
  SELECT d.id, ${of.rollout.number}, 'pending', ${ACCEPTED_RELEASE}, CASE WHEN p.device_id IS NOT NULL THEN ${less(drifts, metricOf)} END, ${of.now}
  FROM devices d LEFT JOIN presence p ON p.device_id = d.id WHERE d.id = ANY (${ids}::uuid[]) ON CONFLICT DO NOTHING`;
