import { hash } from 'node:crypto';
import { attributesOf } from '../decisions/waves/waves.ts';
import type { Filter } from '../protocol/filter.ts';
import { type Policy, policySchema } from '../protocol/policy.ts';
import { isCalledOff, type RolloutState } from '../protocol/states.ts';
import { type Judged, punctualWithinMs } from './attendance.ts';
import type { CountedKeys } from './labels.ts';

/** What the counting knows of a rollout. Times are in milliseconds. */
export interface CountedRollout {
  id: string;
  number: number;
  state: RolloutState;
  wave: number;
  policy: Policy;
  releaseId: string;
  groupId: string | null;
  groupName: string | null;
  leadsTo: number | null;
  active: boolean;
  urgent: boolean;
  createdAt: number;
  changedAt: number;
  passedAt: number | null;
  watchUntil: number | null;
  judgedSince: number | null;
  judgedAt: number | null;
  dueAt: number | null;
}

export interface CountedGroup {
  id: string;
  name: string;
  /** Null for a group that is chosen by hand. */
  filter: Filter | null;
}

export interface StoredCriteria {
  catalogRevision: number;
  rollouts: CountedRollout[];
  groups: CountedGroup[];
  policies: Partial<Policy>[];
  releaseFilters: Filter[];
}

export interface Times {
  now: number;
  offlineAfterMs: number;
  /** A device that was last seen after this is online. It excuses the server's own downtime. */
  onlineAfter: number;
  awakeSince: number;
}

/** What a model's devices are counted by, at one time. */
export interface Criteria extends Times, Pick<StoredCriteria, 'catalogRevision' | 'groups'> {
  keys: CountedKeys;
  /** By number, the earliest first. */
  rollouts: ReadonlyMap<number, CountedRollout>;
  judged: Judged[];
  /** Changes whenever `judged` does. */
  version: string;
  punctualWithinMs: number;
}

const DEFAULT_POLICY = policySchema.parse({});

export const shortHash = (text: string) => hash('sha256', text, 'base64url').slice(0, 22);

/** Every group and saved policy counts, used or not, so that the fleet is counted by them before a rollout asks. */
export function criteriaOf(stored: StoredCriteria, times: Times): Criteria {
  const { catalogRevision, rollouts, groups, policies, releaseFilters } = stored;
  const judged = rollouts.flatMap(({ number, releaseId, policy, judgedSince: began }) =>
    began === null ? [] : { number, releaseId, policy, began },
  );
  const inUse = rollouts.filter(({ state, active, judgedSince }) => judgedSince ?? (active && !isCalledOff(state)));
  const filters = [...groups.flatMap(({ filter }) => (filter ? [filter] : [])), ...releaseFilters];
  const versions = judged.map(({ number, began }) => [number, began]);
  return {
    ...times,
    catalogRevision,
    groups,
    keys: countedKeys([DEFAULT_POLICY, ...policies, ...inUse.map(({ policy }) => policy)], filters),
    rollouts: new Map(rollouts.map((rollout) => [rollout.number, rollout])),
    judged,
    version: shortHash([times.offlineAfterMs, ...versions].join()),
    punctualWithinMs: punctualWithinMs(judged, times.offlineAfterMs),
  };
}

function countedKeys(policies: Partial<Policy>[], filters: Filter[]): CountedKeys {
  const conditions = filters.flat();
  const listed = [...new Set(conditions.map(({ key }) => key))].map((key) => {
    const values = new Set(conditions.flatMap((condition) => (condition.key === key ? condition.values : [])).sort());
    return [key, { values, version: shortHash(JSON.stringify([...values])).slice(0, 8) }] as const;
  });
  const whole = policies.flatMap((policy) => attributesOf({ ...DEFAULT_POLICY, ...policy }));
  return { whole: new Set(whole), listed: new Map(listed) };
}
