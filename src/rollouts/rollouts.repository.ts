import { isDeepStrictEqual } from 'node:util';
import {
  compactMemberCounts,
  countMembers,
  FEW_DEVICES,
  idsOf,
  type StateCount,
} from '../counting/counting.repository.ts';
import type { Tally } from '../counting/profile.ts';
import { LEFT_FOR_A_PERSON } from '../counting/rules-in-sql.ts';
import { countOf } from '../decisions/amounts.ts';
import type { Neighbours } from '../decisions/waves/steps.ts';
import { valueOf } from '../groups/membership.ts';
import { Prisma, sql, type Sql, type Transaction } from '../platform/database/database.ts';
import type { Counts, MemberView, RolloutView } from '../protocol/api/rollouts.ts';
import type { RolloutState } from '../protocol/states.ts';
import type { Rollout, RolloutRow } from './rollout.ts';

/** Every rollout of the tenant as MODEL@VERSION, the newest first. */
export const namesOfRollouts = (db: Transaction, tenantId: string) =>
  db.$queryRaw<{ name: string; number: number; state: RolloutState }[]>`
    SELECT m.name || '@' || rel.version AS name, r.number, r.state
    FROM rollouts r JOIN models m ON m.id = r.model_id JOIN releases rel ON rel.id = r.release_id
    WHERE r.tenant_id = ${tenantId}::uuid ORDER BY r.number DESC`;

export interface Step {
  id: string;
  number: number;
  version: string;
  state: RolloutState;
}

/** The other rollouts that the same request started. Most rollouts have none. */
export async function stepsAround(db: Transaction, { number, leadsTo, release }: Rollout): Promise<Neighbours<Step>> {
  if (leadsTo === null && release.requiresId === null) return { earlier: [], later: [] };
  const steps = await db.$queryRaw<Step[]>`
    SELECT r.id, r.number, releases.version, r.state FROM rollouts r JOIN releases ON releases.id = r.release_id
    WHERE r.model_id = ${release.modelId}::uuid AND ${leadsTo ?? number} IN (r.number, r.leads_to) ORDER BY r.number`;
  return { earlier: steps.filter((step) => step.number < number), later: steps.filter((step) => step.number > number) };
}

/**
 * The rollouts that may have bad news, newest first. A revert is old news once a later rollout to the same devices
 * has completed, unless it left a device that still needs a person.
 */
export const withBadNews = (db: Transaction, tenantId: string, overdueBefore: Date, most: number) =>
  db.$queryRaw<{ id: string; current: boolean }[]>`
    SELECT id, current FROM rollouts r, LATERAL (
      SELECT r.judged_since IS NOT NULL AND least(r.due_at, (SELECT due_at FROM due_models WHERE model_id = r.model_id)) < ${overdueBefore}
        OR (r.state IN ('paused', 'reverting', 'reverted') OR r.verdict ->> 'outcome' IN ('fail', 'inconclusive'))
          AND (r.state IN ('paused', 'reverting') OR NOT EXISTS (
            SELECT FROM rollouts later
            WHERE later.model_id = r.model_id AND later.number > r.number AND later.state = 'completed'
              AND (later.group_name IS NULL OR later.group_name = r.group_name))) AS current) news
    WHERE r.tenant_id = ${tenantId}::uuid AND (
      current OR (SELECT TRUE FROM members m WHERE m.rollout_number = r.number AND m.state IN ('stranded', 'quarantined') LIMIT 1))
    ORDER BY r.number DESC LIMIT ${most}`;

/** Members m and devices d that a rollout has left for a person, and that nobody has seen to since. */
export const needingAPerson = (number: number): Sql => sql`members m JOIN devices d ON d.id = m.device_id
  WHERE m.rollout_number = ${number} AND ${LEFT_FOR_A_PERSON} AND d.attention IS NOT NULL AND d.status = 'active'`;

export const countNeedingAPerson = (db: Transaction, number: number) => db.$queryRaw<
  { state: string; count: number }[]
>`
  SELECT m.state, count(*)::int FROM ${needingAPerson(number)} GROUP BY 1 ORDER BY 1 DESC`;

export const commonestFailures = (db: Transaction, number: number) => db.$queryRaw<RolloutView['failures']>`
  SELECT failure AS cause, failure_reason AS reason, count(*)::int AS devices FROM members
  WHERE rollout_number = ${number} AND failure IS NOT NULL GROUP BY 1, 2 ORDER BY 3 DESC, 2 LIMIT 20`;

export function countsOf(rows: StateCount[]): Counts {
  const counts: Counts = {};
  for (const { state, count } of rows) counts[state] = (counts[state] ?? 0) + count;
  return counts;
}

/** Adds a point to the rollout's history, if anything has changed since the last. */
export async function sampleCounts(db: Transaction, rollout: RolloutRow, at: Date): Promise<void> {
  const rolloutId = rollout.id;
  const counts = countsOf(await countMembers(db, [rollout]));
  const last = await db.sample.findFirst({ where: { rolloutId }, orderBy: { at: 'desc' } });
  if (isDeepStrictEqual(last?.counts, counts)) return;
  await compactMemberCounts(db, rollout.number);
  await db.sample.upsert({
    where: { rolloutId_at: { rolloutId, at } },
    update: { counts },
    create: { rolloutId, at, counts },
  });
}

export const samplesOf = (db: Transaction, id: string, most: number) => db.$queryRaw<{ at: Date; counts: Counts }[]>`
  SELECT DISTINCT ON (part) at, counts
  FROM (SELECT *, ntile(${most}) OVER (ORDER BY at) AS part FROM samples WHERE rollout_id = ${id}::uuid) samples
  ORDER BY part, at DESC`;

/** The devices of these tallies, which have no row in the rollout. They have waited since it was started, or since they enrolled. */
export function waitingIn(
  db: Transaction,
  { number, createdAt }: RolloutRow,
  tallies: Tally[],
  after: string | undefined,
  most: number,
) {
  const entries = sql`SELECT device_id, tally_id FROM tally_entries WHERE tally_id = ANY (${idsOf(tallies)})`;
  return db.$queryRaw<(Pick<MemberView, 'deviceId' | 'serial' | 'state' | 'reason'> & { since: Date })[]>`
    SELECT d.id AS "deviceId", d.serial, waiting ->> 'state' AS state, waiting ->> 'reason' AS reason, greatest(d.created_at, ${createdAt}) AS since
    FROM (${entries} ${countOf(tallies) <= FEW_DEVICES ? sql`OFFSET 0` : Prisma.empty}) e JOIN devices d ON d.id = e.device_id,
      LATERAL (SELECT rosters -> ${String(number)}::text AS waiting FROM tallies WHERE id = e.tally_id OFFSET 0) t
    WHERE ${after ? sql`e.device_id > ${after}::uuid` : sql`TRUE`} ORDER BY e.device_id LIMIT ${most}`;
}

export const countByValue = (db: Transaction, tallies: Tally[], attribute: string) =>
  db.$queryRaw<{ value: string | null; devices: number }[]>`
    SELECT ${valueOf(attribute)} AS value, count(*)::int AS devices
    FROM tally_entries e JOIN devices d ON d.id = e.device_id WHERE e.tally_id = ANY (${idsOf(tallies)}) GROUP BY 1`;

/** Has the latest completed rollout of each group evaluated again, with its bridges. One that is still replaced rests at once. */
export const wakeReplaced = (db: Transaction, modelId: string, now: Date) => db.$executeRaw`
  UPDATE rollouts SET active = TRUE, due_at = ${now}
  WHERE model_id = ${modelId}::uuid AND state = 'completed' AND NOT active AND coalesce(leads_to, number) IN (
    SELECT max(r.number) FROM rollouts r JOIN releases ON releases.id = r.release_id
    WHERE r.model_id = ${modelId}::uuid AND r.state = 'completed' AND r.leads_to IS NULL
    GROUP BY r.group_id, r.group_name IS NULL, releases.filter)`;

/** Devices that a new fallback may help are waited for again. */
export const awaitStranded = (db: Transaction, numbers: number[], since: Date) => db.$executeRaw`
  UPDATE members m SET state = 'reverting', rollback_attempts = 0, overdue = FALSE, since = ${since}, revision = revision + 1
  WHERE rollout_number = ANY (${numbers}::int[]) AND state = 'stranded' AND ${LEFT_FOR_A_PERSON}`;
