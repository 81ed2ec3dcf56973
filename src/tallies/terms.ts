import { hash } from 'node:crypto';
import { punctualWithinMs } from '../decisions/tallies/attendance.ts';
import type { Terms } from '../decisions/tallies/profiling.ts';
import type { CountedKeys } from '../decisions/tallies/values.ts';
import { attributesOf } from '../decisions/waves/waves.ts';
import { sql, type Transaction } from '../platform/database/database.ts';
import { onlineAfter, type Wakefulness } from '../platform/pulse.ts';
import type { Settings } from '../platform/settings.ts';
import type { Filter } from '../protocol/filter.ts';
import { type Policy, policySchema } from '../protocol/policy.ts';
import { isCalledOff, isLive, type RolloutState } from '../protocol/states.ts';
import { epochOf, queryJson } from './json-query.ts';

interface RolloutRow {
  number: number;
  state: RolloutState;
  policy: Policy;
  began: number | null;
  passedAt: number | null;
  leadsTo: number | null;
  evaluated: boolean;
  /** Its watch is not over, or it is judging devices that joined later. */
  judging: boolean;
}

const DEFAULT_POLICY = policySchema.parse({});

export const digestOf = (text: string) => hash('sha256', text, 'base64url').slice(0, 22);

export async function loadTerms(
  db: Transaction,
  modelId: string,
  { settings, awake, now }: { settings: Settings; awake: Wakefulness; now: Date },
): Promise<Terms> {
  const { rollouts, policies, filters } = await readTerms(db, modelId);
  const watches = rollouts.flatMap(({ number, state, policy, began, evaluated, judging }) => {
    const completed = state === 'completed';
    const watched = isLive(state) || (completed && evaluated && judging);
    return watched && began !== null ? { number, policy, began, completed } : [];
  });
  const inUse = rollouts.filter(({ state, evaluated }) => !isCalledOff(state) && (evaluated || isLive(state)));
  const offlineAfterMs = settings.offlineAfterSeconds * 1000;
  return {
    keys: keysOf([DEFAULT_POLICY, ...policies, ...inUse.map(({ policy }) => policy)], filters),
    rollouts: new Map(rollouts.map((rollout) => [rollout.number, rollout])),
    watches,
    watchesVersion: [offlineAfterMs, ...watches.map(({ number, completed }) => (completed ? -number : number))].join(),
    now: now.getTime(),
    offlineAfterMs,
    onlineAfter: onlineAfter(awake, settings, now).getTime(),
    awakeSince: awake.awakeSince.getTime(),
    punctualWithinMs: punctualWithinMs(watches, offlineAfterMs),
  };
}

/** Every group and saved policy counts, used or not, so that the fleet is counted by them before a rollout asks. */
function readTerms(db: Transaction, modelId: string) {
  const tenant = sql`(SELECT tenant_id FROM models WHERE id = ${modelId}::uuid)`;
  return queryJson<{ rollouts: RolloutRow[]; policies: Partial<Policy>[]; filters: Filter[] }>(
    db,
    sql`SELECT json_build_object(
      'rollouts', ARRAY(SELECT json_build_object(
        'number', number, 'state', state, 'policy', policy, 'began', ${epochOf(sql`wave_opened_at[1]`)},
        'passedAt', ${epochOf(sql`passed_at`)}, 'leadsTo', leads_to, 'evaluated', due_at IS NOT NULL,
        'judging', judging ->> 'watchVerdict' IS NULL OR judging @> '{"lateJoiners": true}')
        FROM rollouts WHERE model_id = ${modelId}::uuid ORDER BY number),
      'policies', ARRAY(SELECT policy FROM policies WHERE tenant_id = ${tenant}),
      'filters', ARRAY(
        SELECT filter FROM groups WHERE tenant_id = ${tenant} AND jsonb_typeof(filter) = 'array'
        UNION ALL SELECT filter FROM releases WHERE model_id = ${modelId}::uuid AND jsonb_typeof(filter) = 'array'))`,
  );
}

function keysOf(policies: Partial<Policy>[], filters: Filter[]): CountedKeys {
  const conditions = filters.flat();
  const listed = [...new Set(conditions.map(({ key }) => key))].map((key) => {
    const values = new Set(conditions.flatMap((condition) => (condition.key === key ? condition.values : [])).sort());
    return [key, { values, version: digestOf(JSON.stringify([...values])).slice(0, 8) }] as const;
  });
  const whole = policies.flatMap((policy) => attributesOf({ ...DEFAULT_POLICY, ...policy }));
  return { whole: new Set(whole), listed: new Map(listed) };
}
