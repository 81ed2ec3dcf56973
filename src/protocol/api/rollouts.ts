import { z } from 'zod';
import { count, countsBy, id, name, text, time } from '../fields.ts';
import { policySchema } from '../policy.ts';
import { FAILURE_CAUSES, HOLDS, MEMBER_STATES, ROLLOUT_STATES } from '../states.ts';
import { protectionSchema } from '../protection.ts';
import { symptomCharts } from '../symptom-chart.ts';
import { verdictView } from '../verdict.ts';
import { endpoint, flag, page, pageQuery } from './endpoint.ts';
import { eventView } from './events.ts';
import { policyChanges } from './policies.ts';

const counts = countsBy(MEMBER_STATES).partial().meta({ id: 'Counts' });
export type Counts = z.infer<typeof counts>;

export const rolloutSummary = z
  .object({
    id,
    number: count.describe('A short name. Wherever a path takes the id, it also takes this, or MODEL@VERSION.'),
    alarm: z.string().nullable().describe('The bad news: why it was reverted or paused, and who needs a person.'),
    needAPerson: count.describe('Devices that it has left stranded or quarantined, and that still are.'),
    settled: z
      .boolean()
      .describe('It has ended, and none of its devices is under watch. The server takes none back by itself.'),
    model: z.string(),
    release: z.string(),
    fallback: z.string().nullable(),
    group: z.string().nullable(),
    state: z.enum(ROLLOUT_STATES),
    hold: z.enum(HOLDS).nullable(),
    reason: z.string().describe('Why it is in this state.'),
    wave: count.describe('The latest wave opened, from 1.'),
    counts,
    startedBy: z.string(),
    startAt: time,
    watchUntil: time.nullable(),
    supersededBy: id.nullable().describe('The rollout that has taken over all its devices.'),
  })
  .meta({ id: 'RolloutSummary' });
export type RolloutSummary = z.infer<typeof rolloutSummary>;

export const rolloutView = rolloutSummary
  .extend({
    policy: policySchema,
    policyName: z.string().nullable().describe('The policy that it was copied from. Null if 0.1.0 started it.'),
    waves: z.array(z.object({ number: count, size: count, openedAt: time.nullable(), passed: z.boolean(), counts })),
    steps: z
      .array(z.object({ id, release: z.string(), state: z.enum(ROLLOUT_STATES) }))
      .describe('For a release that requires others: a rollout of each bridge, and then its own. Otherwise empty.'),
    verdict: verdictView.nullable(),
    protection: protectionSchema,
    failures: z.array(z.object({ cause: z.enum(FAILURE_CAUSES), reason: z.string(), devices: count })),
  })
  .meta({ id: 'Rollout' });
export type RolloutView = z.infer<typeof rolloutView>;

const listed = z.array(
  z.object({ reason: z.string(), devices: count, serials: z.array(z.string()).describe('The first 20.') }),
);

export const preflightView = z
  .object({
    devices: count.describe('Devices that can take the release.'),
    offline: count.describe('Those of them that have not reported lately. They follow when they do.'),
    waves: z.array(z.object({ number: count, devices: count, size: count, approval: z.boolean() })),
    steps: z
      .array(z.object({ release: z.string(), devices: count, waves: z.array(count).describe('Their sizes.') }))
      .describe('For a release that requires others: each bridge, and then the release. Otherwise empty.'),
    cannotTake: listed,
    noWayBack: listed,
    unprotected: count.describe('Devices whose agent cannot come back without the server.'),
    protection: protectionSchema,
    policyName: z.string(),
    policy: policySchema.describe("The named policy, with the request's fields on top."),
    warnings: z.array(z.string()),
    existing: z
      .object({ id, number: count, state: z.enum(ROLLOUT_STATES) })
      .nullable()
      .describe('The latest rollout of this release to these devices, unless it was reverted or cancelled.'),
    overlaps: z
      .array(z.object({ id, number: count, release: z.string(), devices: count }))
      .describe('Live rollouts that have some of these devices. `supersede` takes those over.'),
    refusal: z.string().nullable().describe('Why the rollout could not start now.'),
  })
  .meta({ id: 'Preflight' });
export type PreflightView = z.infer<typeof preflightView>;

export const revertPaths = z
  .object({ untouched: count, withdraw: count, revert: count, rollBack: count, noWayBack: count })
  .meta({ id: 'RevertPaths' });
export type RevertPaths = z.infer<typeof revertPaths>;

export const memberView = z
  .object({
    deviceId: id,
    serial: z.string(),
    wave: count.nullable(),
    state: z.enum(MEMBER_STATES),
    reason: z.string(),
    trouble: z.string().nullable().describe('What last went wrong on it in this rollout, even if that is over.'),
    attempts: count,
    overdue: z.boolean(),
    since: time,
  })
  .meta({ id: 'Member' });
export type MemberView = z.infer<typeof memberView>;

export const fallback = name
  .optional()
  .describe('The version for devices that cannot go back to their own earlier release.');

export const rolloutRequest = z.strictObject({
  model: name,
  release: name,
  group: name.optional().describe('Default: every device of the model.'),
  fallback,
  startAt: time.optional(),
  policyName: name.optional().describe("A saved or built-in policy. Default: the model's, or else `standard`."),
  policy: policyChanges.prefault({}),
  supersede: z
    .boolean()
    .optional()
    .describe('Take over devices from live rollouts, each after a safe end of its trial.'),
  ifAbsent: z
    .boolean()
    .optional()
    .describe("If the preflight's `existing` names a rollout, answer with that and start nothing."),
});
export type RolloutRequest = z.output<typeof rolloutRequest>;

export const note = z.strictObject({ reason: text(1000).optional() });

const amendment = note.extend({
  policy: z
    .strictObject(
      policyChanges.pick({
        windows: true,
        timeZoneAttribute: true,
        maxInFlight: true,
        maxInFlightPer: true,
        waves: true,
        waveSeconds: true,
        approveWaves: true,
      }).shape,
    )
    .prefault({}),
});
export type Amendment = z.output<typeof amendment>;

const amendedRollout = rolloutView.extend({ warnings: z.array(z.string()) });
export type AmendedRollout = z.infer<typeof amendedRollout>;

const control = { body: note, response: rolloutView };

export const rollouts = {
  list: endpoint('GET /api/v1/rollouts', 'viewer', 'List rollouts, newest first.', {
    query: pageQuery.extend({ model: name.optional(), live: flag }),
    response: page(rolloutSummary),
  }),
  preflight: endpoint('POST /api/v1/preflight', 'viewer', 'Say what a rollout would do, and change nothing.', {
    body: rolloutRequest,
    response: preflightView,
  }),
  start: endpoint(
    'POST /api/v1/rollouts',
    'operator',
    'Start a rollout. Where the release requires others, the answer is the last step.',
    {
      body: rolloutRequest,
      response: rolloutView,
      status: 201,
    },
  ),
  get: endpoint('GET /api/v1/rollouts/:id', 'viewer', 'Show a rollout.', { response: rolloutView }),
  change: endpoint(
    'PATCH /api/v1/rollouts/:id',
    'operator',
    'Change its windows, its caps, or the waves that have yet to open. Null unsets a field.',
    { body: amendment, response: amendedRollout },
  ),
  members: endpoint('GET /api/v1/rollouts/:id/devices', 'viewer', "List a rollout's devices.", {
    query: pageQuery.extend({
      state: z.enum(MEMBER_STATES).optional(),
      sort: z
        .enum(['trouble', 'id'])
        .default('id')
        .describe(
          '`trouble` puts failed devices first. With `id`, no device moves between pages as the rollout goes on.',
        ),
    }),
    response: page(memberView),
  }),
  events: endpoint('GET /api/v1/rollouts/:id/events', 'viewer', "A rollout's timeline, newest first.", {
    query: pageQuery.extend({ devices: flag.describe('Include the events of its devices.') }),
    response: page(eventView),
  }),
  history: endpoint('GET /api/v1/rollouts/:id/history', 'viewer', 'Devices by state, and symptoms, over time.', {
    response: z.object({ samples: z.array(z.object({ at: time, counts })), charts: symptomCharts }),
  }),
  revertPaths: endpoint(
    'GET /api/v1/rollouts/:id/revert',
    'viewer',
    'How many devices a revert would send by each path.',
    {
      query: z.object({ fallback }),
      response: revertPaths,
    },
  ),
  pause: endpoint('POST /api/v1/rollouts/:id/pause', 'operator', 'Stop offering and accepting.', control),
  resume: endpoint(
    'POST /api/v1/rollouts/:id/resume',
    'operator',
    'Go on, overruling an inconclusive verdict on this wave.',
    control,
  ),
  approve: endpoint(
    'POST /api/v1/rollouts/:id/approve',
    'operator',
    'Approve the next wave, or the accepts that are held.',
    control,
  ),
  cancel: endpoint(
    'POST /api/v1/rollouts/:id/cancel',
    'operator',
    'End it. Accepted devices keep the release.',
    control,
  ),
  revert: endpoint('POST /api/v1/rollouts/:id/revert', 'operator', 'Take its devices back, and block the release.', {
    body: note.extend({
      fallback,
      block: z
        .boolean()
        .optional()
        .describe(
          'False lays no blame on the release, whose other rollouts go on. Default: true, unless this only names a fallback.',
        ),
    }),
    response: rolloutView,
  }),
};
