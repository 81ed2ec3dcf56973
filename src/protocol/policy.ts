import { z } from 'zod';
import { name } from './fields.ts';

const YEAR_SECONDS = 366 * 86_400;
const seconds = z.number().min(0).max(YEAR_SECONDS);

/** A number of devices, or a share of them such as "10%". */
export const amount = z.union([
  z.int().min(0).max(1e9),
  z.string().regex(/^(100|\d{1,2}(\.\d+)?)%$/, 'must be a count, or a percentage such as "10%"'),
]);
export type Amount = z.infer<typeof amount>;

export const WEEKDAYS = ['mon', 'tue', 'wed', 'thu', 'fri', 'sat', 'sun'] as const;

const clockTime = z.string().regex(/^([01]\d|2[0-3]):[0-5]\d$/, 'must be a time of day such as 02:30');

export function isTimeZone(timeZone: string): boolean {
  try {
    return Boolean(new Intl.DateTimeFormat('en', { timeZone }));
  } catch {
    return false;
  }
}

const maintenanceWindow = z.strictObject({
  days: z
    .array(z.enum(WEEKDAYS))
    .min(1)
    .default([...WEEKDAYS])
    .describe('The days on which it opens.'),
  from: clockTime,
  to: clockTime.describe('At or before `from`, it means the next day.'),
  timeZone: z.string().max(64).refine(isTimeZone, 'must be a time zone such as Europe/Berlin').default('UTC'),
});
export type MaintenanceWindow = z.infer<typeof maintenanceWindow>;

const tolerance = z.number().min(0).optional();

const metricRule = z
  .strictObject({
    name,
    min: z.number().optional().describe('A lower value counts as a failed check.'),
    max: z.number().optional().describe('A higher value counts as a failed check.'),
    maxRise: tolerance.describe('How far the updated devices may rise against the controls.'),
    maxDrop: tolerance.describe('How far the updated devices may drop against the controls.'),
  })
  .refine((rule) => Object.keys(rule).length > 1, 'needs one of min, max, maxRise and maxDrop');
export type MetricRule = z.infer<typeof metricRule>;

export const policySchema = z.strictObject({
  waves: z
    .array(amount.refine((size) => parseFloat(String(size)) > 0, 'must be above zero'))
    .min(1)
    .max(64)
    .optional()
    .describe('Devices updated by the end of each wave. Default: 5, 20, 80 and so on. The last wave takes the rest.'),
  soakSeconds: seconds.default(600).describe('How long a device must be healthy on the release.'),
  deadlineSeconds: seconds.min(1).default(900).describe('How long a device may be silent, or take over one step.'),
  watchSeconds: seconds.default(3600).describe('How long judging goes on after the rollout completes.'),
  warmUpSeconds: seconds.optional().describe('How long after a boot a check may fail. Default: half the soak.'),
  waveSeconds: seconds.optional().describe('The least time from the opening of one wave to that of the next.'),
  holdBack: amount.optional().describe('Devices that stay on their firmware, as controls, until the watch ends.'),
  extraRestart: z.boolean().optional().describe('Restart each device once more in its trial, before its soak.'),
  confirmWithinSeconds: seconds
    .optional()
    .describe(
      'A device in trial that hears nothing for this long goes back by itself. Default: the deadline. 0: never.',
    ),
  returnAfterSeconds: seconds
    .optional()
    .describe('Until the watch ends, an accepted device that hears nothing for this long tries its earlier release.'),
  acceptAfter: z.enum(['device', 'wave', 'rollout']).default('wave'),
  maxAttempts: z
    .int()
    .min(1)
    .max(20)
    .default(3)
    .describe('Installs per device, of the release and of a rollback each.'),
  judge: z.enum(['controls', 'limits']).default('controls').describe('`limits` turns the statistical tests off.'),
  maxFailures: amount.optional().describe('Revert when more devices than this have failed.'),
  maxLost: amount
    .optional()
    .describe(
      'After a canary has gone silent, others try the release one at a time until this many are lost. Default: 8.',
    ),
  metrics: z.array(metricRule).max(16).default([]),
  spreadBy: z.array(name).max(4).default(['hardwareRevision', 'site']).describe('Labels or attributes to spread over.'),
  siteAttribute: name.default('site').describe('Devices that share its value can go offline together.'),
  windows: z.array(maintenanceWindow).max(16).default([]).describe('When devices may reboot. None means at any time.'),
  timeZoneAttribute: name
    .optional()
    .describe("A label or attribute that holds a device's time zone. For that device, it replaces the windows' own."),
  maxInFlight: z.int().min(1).optional(),
  maxInFlightPer: z
    .array(z.strictObject({ attribute: name, max: z.int().min(1) }))
    .max(4)
    .default([]),
  approveWaves: z.array(z.int().min(1).max(64)).max(64).default([]).describe('Waves that wait for approval, from 1.'),
});

export type Policy = z.output<typeof policySchema>;
export type PolicyInput = z.input<typeof policySchema>;

export const confirmWithinSeconds = (policy: Policy) => policy.confirmWithinSeconds ?? policy.deadlineSeconds;

export const warmUpSeconds = (policy: Policy) => policy.warmUpSeconds ?? policy.soakSeconds / 2;

export const maxLost = (policy: Policy) => policy.maxLost ?? 8;
