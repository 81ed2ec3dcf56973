import { EXPOSED, hasSay } from '../../counting/rules-in-sql.ts';
import { type Trait, traitsInCommon } from '../../decisions/verdicts/traits.ts';
import { share, showed } from '../../decisions/verdicts/wording.ts';
import { endOfLog } from '../../formats/text.ts';
import { sql, type Sql, type Transaction } from '../../platform/database/database.ts';
import type { SymptomView } from '../../protocol/api/explanations.ts';
import { type InquiryStage, symptomOf } from '../../protocol/states.ts';
import type { Verdict } from '../../protocol/verdict.ts';
import type { Rollout } from '../rollout.ts';

const MOST = { symptoms: 10, devices: 50, logs: 3 };
const SILENT = symptomOf('silent');

/** A later rollout governs the device d of this member m. */
export const HANDED_ON = sql`(m.rollout_number < (SELECT coalesce(max(m.rollout_number + 0), 0) FROM members m WHERE m.device_id = d.id AND ${hasSay(sql`d.id`)}))`;

/** A rollout, and the time that an explanation of it covers. */
export interface Scope {
  rollout: Rollout;
  /** When it was reverted or its watch ended, or else now. */
  until: Date;
  silentBefore: Date;
  tried: number;
}

const COURSES: Record<InquiryStage, string> = {
  ill: 'It came with the release.',
  returning: 'It came with the release, and the device was sent back.',
  recovered: 'It came and went with the release.',
  cleared: 'It stayed without the release.',
  retrying: 'It came and went with the release, which was then tried again.',
  passed: 'It passed while the device ran the release.',
  confirmed: 'It came and went with the release twice.',
  unconfirmed: 'It came with the release, and no attempt was left for another try.',
};

/**
 * The devices that tried the release, each with its symptom or NULL. The timeline remembers a silence that has ended.
 * A member that 0.1.0 judged has a failure, but no inquiry.
 */
const triedWithSymptoms = ({ rollout: { number, id }, silentBefore, until }: Scope): Sql => sql`(
  SELECT m.*, CASE
      WHEN m.failure IS NOT NULL AND m.failure <> 'checks' THEN ' ' || m.failure
      WHEN m.inquiry IS NOT NULL THEN m.inquiry ->> 'symptom'
      WHEN m.failure IS NOT NULL THEN ' checks'
      WHEN p.last_seen_at < ${until < silentBefore ? until : silentBefore} AND m.state NOT IN ('reverted', 'withdrawn') AND NOT ${HANDED_ON} THEN ${SILENT}::text
      WHEN m.device_id IN (SELECT device_id FROM events WHERE rollout_id = ${id}::uuid AND type = 'device.stranded' AND message LIKE 'It is silent%') THEN ${SILENT}::text
    END AS symptom
  FROM members m JOIN devices d ON d.id = m.device_id LEFT JOIN presence p ON p.device_id = d.id
  WHERE m.rollout_number = ${number} AND ${EXPOSED}) m`;

export async function symptomsOf(db: Transaction, scope: Scope): Promise<SymptomView[]> {
  const verdict = scope.rollout.verdict as Verdict | null;
  const found = await db.$queryRaw<{ symptom: string; devices: number }[]>`
    SELECT symptom, count(*)::int AS devices FROM ${triedWithSymptoms(scope)} WHERE symptom IS NOT NULL
    GROUP BY 1 ORDER BY trim(symptom) = ${verdict?.symptom ?? ''} DESC, 2 DESC, 1 LIMIT ${MOST.symptoms}`;
  // The verdict's own symptom comes first. If that was a silence which has since been explained, the commonest does.
  const symptoms: SymptomView[] = [];
  for (const { symptom, devices } of found) {
    symptoms.push({
      name: symptom.trim(),
      sentence: `${share(devices, scope.tried)} updated devices ${showed(symptom)}.`,
      blamed: verdict?.outcome === 'fail' && symptoms.length === 0,
      devices,
      inCommon: await inCommon(db, scope, symptom, devices),
      controls: await controlsOf(db, scope, symptom),
      affected: await affectedBy(db, scope, symptom),
    });
  }
  return symptoms;
}

async function inCommon(db: Transaction, scope: Scope, symptom: string, affected: number) {
  const earlier = sql`jsonb_strip_nulls(jsonb_build_object('earlier release', (SELECT version FROM releases WHERE id = m.way_back_id)))`;
  const traits = await db.$queryRaw<Trait[]>`
    SELECT key AS attribute, value, count(*) FILTER (WHERE symptom = ${symptom})::int AS affected, count(*)::int AS devices
    FROM ${triedWithSymptoms(scope)} JOIN devices d ON d.id = m.device_id, jsonb_each_text(${earlier} || d.attributes || d.labels)
    GROUP BY 1, 2 HAVING 2 * count(*) FILTER (WHERE symptom = ${symptom}) > ${affected} ORDER BY 1, 2`;
  return traitsInCommon(traits, affected, scope.tried).map(({ attribute, value, ...trait }) => ({
    attribute,
    value,
    sentence: `It showed on ${share(trait.affected, trait.devices)} updated devices with ${attribute} ${value}, and on ${share(affected - trait.affected, scope.tried - trait.devices)} others.`,
  }));
}

async function controlsOf(
  db: Transaction,
  { rollout, until }: Scope,
  symptom: string,
): Promise<SymptomView['controls']> {
  const { devices = 0, silent = 0 } = (rollout.verdict as Verdict | null)?.controls ?? {};
  if (devices === 0)
    return { devices, affected: 0, sentence: 'No device was left without the release to compare them with.' };
  const [{ count } = { count: 0 }] = await db.$queryRaw<{ count: number }[]>`
    SELECT count(DISTINCT f.device_id)::int FROM faults f
      LEFT JOIN members m ON m.device_id = f.device_id AND m.rollout_number = ${rollout.number} AND ${EXPOSED}
    WHERE f.model_id = ${rollout.modelId}::uuid AND f.at BETWEEN ${rollout.waveOpenedAt[0] ?? until} AND ${until}
      AND f.symptom = ${symptom} AND m.wave IS NULL`;
  const affected = symptom === SILENT ? silent : Math.min(count, devices);
  return {
    devices,
    affected,
    sentence: `In the same time, ${share(affected, devices)} devices without the release did.`,
  };
}

type Row = Omit<SymptomView['affected'][number], 'course'> & { stage: InquiryStage | null; failure: string | null };

/** A device keeps only its latest output and log, so those of a device that a later rollout has taken are left out. */
async function affectedBy(db: Transaction, scope: Scope, symptom: string): Promise<SymptomView['affected']> {
  const nextAdmission = sql`(SELECT min(admitted_at) FROM members later WHERE later.device_id = d.id AND later.rollout_number > m.rollout_number)`;
  const rows = await db.$queryRaw<Row[]>`
    SELECT d.id AS "deviceId", d.serial, m.wave, m.state, m.failure_reason AS failure,
      CASE WHEN m.inquiry ->> 'symptom' = m.symptom THEN m.inquiry ->> 'stage' END AS stage,
      (SELECT kept - 'name' - 'at' FROM jsonb_array_elements(d.failed_checks) kept WHERE kept ->> 'name' = m.symptom
         AND (kept ->> 'at')::timestamptz BETWEEN m.admitted_at AND coalesce(${nextAdmission}, 'infinity')) AS "check",
      CASE WHEN ${nextAdmission} IS NULL THEN d.log END AS log
    FROM ${triedWithSymptoms(scope)} JOIN devices d ON d.id = m.device_id
    WHERE m.symptom = ${symptom} ORDER BY d.serial LIMIT ${MOST.devices}`;
  const withLogs = rows.filter(({ log }) => log).slice(0, MOST.logs);
  return rows.map((row) => {
    const { stage, failure, log, ...device } = row;
    return {
      ...device,
      course: stage && !symptom.startsWith(' ') ? COURSES[stage] : (failure ?? COURSES[stage ?? 'ill']),
      log: log && withLogs.includes(row) ? endOfLog(log) : null,
    };
  });
}
