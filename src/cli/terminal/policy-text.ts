import type { SavedPolicyView } from '../../protocol/api/policies.ts';
import type { Policy } from '../../protocol/policy.ts';
import { fields, pairs, table } from './output.ts';

const UNITS = [
  ['h', 3600],
  ['m', 60],
] as const;

/** In the largest unit that loses nothing, so that it can be given back as a flag. */
function duration(seconds: number | undefined): string | undefined {
  if (seconds === undefined) return undefined;
  const [unit, size] = UNITS.find(([, length]) => seconds > 0 && seconds % length === 0) ?? ['s', 1];
  return `${seconds / size}${unit}`;
}

export const describePolicies = (all: SavedPolicyView[]) =>
  table(
    ['name', 'kind', 'soak', 'deadline', 'wave time', 'hold back', 'watch', 'default of'],
    all.map(({ name, builtIn, policy, defaultOf }) => [
      name,
      builtIn ? 'built in' : 'saved',
      duration(policy.soakSeconds),
      duration(policy.deadlineSeconds),
      duration(policy.waveSeconds),
      policy.holdBack,
      duration(policy.watchSeconds),
      defaultOf.join(', ') || null,
    ]),
  );

export const describePolicy = ({ name, builtIn, policy, defaultOf }: SavedPolicyView) =>
  fields({ Policy: builtIn ? `${name} (built in)` : name, 'Default of': defaultOf.join(', '), ...settingsOf(policy) });

/** One line for a preflight or a rollout. A rollout that was started before policies had names has none. */
export function policyLine({ policyName, policy }: { policyName: string | null; policy: Policy }): string {
  const pace = [
    `soak ${duration(policy.soakSeconds)}`,
    `deadline ${duration(policy.deadlineSeconds)}`,
    policy.waveSeconds && `wave time ${duration(policy.waveSeconds)}`,
    policy.holdBack && `hold back ${policy.holdBack}`,
    policy.extraRestart && 'extra restart',
    `watch ${duration(policy.watchSeconds)}`,
  ];
  return `Policy${policyName === null ? '' : `, from ${policyName}`}: ${pace.filter(Boolean).join(', ')}.`;
}

const settingsOf = (policy: Policy) => ({
  Waves: policy.waves?.join(',') ?? '5,20,80,…',
  Soak: duration(policy.soakSeconds),
  'Warm-up': duration(policy.warmUpSeconds) ?? 'half the soak',
  Deadline: duration(policy.deadlineSeconds),
  'Wave time': duration(policy.waveSeconds),
  'Hold back': policy.holdBack,
  'Extra restart': policy.extraRestart ? 'yes' : 'no',
  Watch: duration(policy.watchSeconds),
  'Confirm within': duration(policy.confirmWithinSeconds) ?? 'the deadline',
  'Return after': duration(policy.returnAfterSeconds),
  'Accept after': policy.acceptAfter,
  'Max attempts': policy.maxAttempts,
  'Max failures': policy.maxFailures,
  'Max lost': policy.maxLost,
  Judge: policy.judge,
  Metrics: policy.metrics.map(({ name, ...bounds }) => `${name}: ${pairs(bounds)}`).join('; '),
  'Spread by': policy.spreadBy.join(','),
  'Site attribute': policy.siteAttribute,
  Windows: policy.windows
    .map(({ days, from, to, timeZone }) => `${days.join(',')} ${from}-${to} ${timeZone}`)
    .join('; '),
  'Time zone attribute': policy.timeZoneAttribute,
  'Max in flight': policy.maxInFlight,
  'Max in flight per': policy.maxInFlightPer.map(({ attribute, max }) => `${attribute}=${max}`).join(', '),
  'Approve waves': policy.approveWaves.join(','),
});
