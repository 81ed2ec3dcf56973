import type { Schemas } from '../../api/client.ts';
import { duration, pairs } from '../../parts/words.ts';

export type Policy = Schemas['SavedPolicy']['policy'];

const durationIfSet = (seconds: number | undefined) => (seconds === undefined ? undefined : duration(seconds));

/** A policy's settings in words. Those that are switched off have no value. */
export const policyFacts = (policy: Policy) => ({
  Waves: policy.waves?.join(', '),
  Soak: duration(policy.soakSeconds),
  'Warm-up': durationIfSet(policy.warmUpSeconds),
  Deadline: duration(policy.deadlineSeconds),
  'Each wave at least': durationIfSet(policy.waveSeconds),
  'Held back': policy.holdBack,
  'Extra restart': policy.extraRestart && 'Once in each trial',
  Watch: duration(policy.watchSeconds),
  'Leaves a trial after': policy.confirmWithinSeconds === 0 ? 'Never' : durationIfSet(policy.confirmWithinSeconds),
  'Tries the earlier release after': durationIfSet(policy.returnAfterSeconds),
  'Accepts wait for': `the ${policy.acceptAfter}`,
  'Statistical tests': policy.judge === 'limits' && 'Off',
  'Failure limit': policy.maxFailures,
  'Lost devices at most': policy.maxLost,
  Metrics: policy.metrics.map(({ name, ...bounds }) => `${name}: ${pairs(bounds)}`).join('; '),
  'In flight at most': [
    policy.maxInFlight,
    ...policy.maxInFlightPer.map(({ attribute, max }) => `${max} per ${attribute}`),
  ]
    .filter(Boolean)
    .join(', '),
  Windows: policy.windows
    .map(({ days, from, to, timeZone }) => `${days.join(',')} ${from}–${to} ${timeZone}`)
    .join('; '),
  'Time zones from': policy.timeZoneAttribute,
  'Waves that need approval': policy.approveWaves.join(', '),
  'Spread over': policy.spreadBy.join(', '),
});
