import { z } from 'zod';
import { BANK_CONDITIONS } from '../bank-conditions.ts';
import { count, countsBy, id, name, time } from '../fields.ts';
import { ORDER_KINDS } from '../order.ts';
import { ATTENTIONS, DEVICE_STATES, MEMBER_STATES, NEEDS, ROLLOUT_STATES } from '../states.ts';
import { bulk, labelChanges } from './bulk.ts';
import { DEVICE_STATUSES, deviceFilter } from './device-filter.ts';
import { endpoint, flag, NO_CONTENT, page, pageQuery } from './endpoint.ts';
import { eventView } from './events.ts';

export const DEVICE_SORTS = ['serial', 'model', 'release', 'state', 'attention', 'last-seen'] as const;
export type DeviceSort = (typeof DEVICE_SORTS)[number];

const strings = z.record(z.string(), z.string());

export const deviceSummary = z
  .object({
    id,
    serial: z.string(),
    model: z.string(),
    status: z.enum(DEVICE_STATUSES).describe('`pending` awaits approval.'),
    state: z.enum(DEVICE_STATES),
    release: z.string().nullable().describe('The version in the active bank, where it is known.'),
    onBlockedRelease: z.boolean().describe('That release is blocked. A device whose watch was over keeps it.'),
    activeBank: z.int().nullable(),
    previousBank: z.int().nullable(),
    updateBank: z.int().nullable(),
    attention: z.enum(ATTENTIONS).nullable(),
    attentionReason: z.string().nullable(),
    nextStep: z.string().nullable().describe('What a person should do about it, if it needs one.'),
    pinned: z.boolean(),
    labels: strings,
    attributes: strings,
    lastSeenAt: time.nullable(),
  })
  .meta({ id: 'DeviceSummary' });
export type DeviceSummary = z.infer<typeof deviceSummary>;

const bankView = z.object({
  index: z.int(),
  holds: z.enum(['original', 'release', 'half-written', 'unknown']),
  release: z.string().nullable(),
  condition: z.enum(BANK_CONDITIONS).describe('Whether it can be used, and for what.'),
  description: z.string().describe('The condition in words, with its cause.'),
  state: z
    .enum(['accepted', 'trial', 'invalid'])
    .describe("The board's own mark. A bank that was reverted from may keep the mark `trial`."),
  acceptBits: z.array(z.boolean()),
  bad: z.boolean(),
});

export const deviceView = deviceSummary
  .extend({
    certain: z.boolean().describe('False where the reports fit another state too.'),
    detail: z.string().describe('The state in words, with the remedy if it needs one.'),
    banks: z.array(bankView),
    trial: z.object({ startsLeft: count, exact: z.boolean(), since: time }).nullable(),
    order: z.object({ id: z.string(), kind: z.enum(ORDER_KINDS), staged: z.boolean() }).nullable(),
    rollout: z.object({ id, release: z.string(), state: z.enum(MEMBER_STATES), reason: z.string() }).nullable(),
    health: z.object({ checks: z.record(z.string(), z.boolean()), metrics: z.record(z.string(), z.number()) }),
    failedChecks: z
      .array(
        z.object({
          name: z.string(),
          at: time,
          exitStatus: z.int().nullable(),
          timedOut: z.boolean(),
          output: z.string(),
        }),
      )
      .describe(
        'How each check ended when it last began to fail, newest first. It stays after the device has recovered.',
      ),
    failsafe: z.boolean().describe('Its agent can come back without the server.'),
    error: z.string().nullable(),
    log: z.string().nullable(),
    groups: z.array(z.string()),
    reserved: z.boolean().describe('It has no key, and gets one only from an operator.'),
    keyFingerprint: z.string().nullable(),
    offeredKeyFingerprint: z.string().nullable().describe('Another key that has asked to enroll under this serial.'),
  })
  .meta({ id: 'Device' });
export type DeviceView = z.infer<typeof deviceView>;

export const deviceQuery = pageQuery.extend({
  ...deviceFilter.shape,
  sort: z
    .enum(DEVICE_SORTS)
    .default('serial')
    .describe('`release` goes by the time of upload. `attention` puts first the devices that need a person.'),
  reverse: flag,
});
export type DeviceQuery = z.output<typeof deviceQuery>;

const devicePage = page(deviceSummary).extend({
  total: count.nullable().describe('Devices that the filter takes. Only the first page has it.'),
  warnings: z.array(z.string()).describe('Words of the filter that no device has. Only the first page has them.'),
});
export type DevicePage = z.infer<typeof devicePage>;

const one = { query: z.object({ model: name.optional().describe('Needed only for a serial that two models share.') }) };
const shown = { ...one, response: deviceView };

export const fleetView = z
  .object({
    devices: count,
    models: z.array(
      z.object({
        name: z.string(),
        devices: count,
        releases: z.array(z.object({ version: z.string().nullable(), devices: count, blocked: z.boolean() })),
        warnings: z.array(z.string()),
      }),
    ),
    onBlockedRelease: count.describe('Devices that run a blocked release.'),
    needsAPerson: countsBy(NEEDS).describe('Each device is counted once.'),
    nextSteps: z
      .array(z.object({ need: z.enum(NEEDS), devices: count, nextStep: z.string() }))
      .describe('An entry for each count in `needsAPerson` that is above zero.'),
    alarms: z
      .array(
        z.object({
          id,
          number: count,
          model: z.string(),
          release: z.string(),
          state: z.enum(ROLLOUT_STATES),
          alarm: z.string(),
          needAPerson: count,
        }),
      )
      .describe('Rollouts whose bad news still stands, newest first.'),
  })
  .meta({ id: 'Fleet' });
export type FleetView = z.infer<typeof fleetView>;

export const recountView = z
  .object({ devices: count, corrected: count.describe('Counts that were wrong or behind, and have been put right.') })
  .meta({ id: 'Recount' });
export type Recount = z.infer<typeof recountView>;

export const devices = {
  fleet: endpoint('GET /api/v1/fleet', 'viewer', 'Sum up the fleet.', { response: fleetView }),
  recount: endpoint('POST /api/v1/fleet/recount', 'operator', 'Count every device anew, and correct the tallies.', {
    response: recountView,
  }),
  list: endpoint('GET /api/v1/devices', 'viewer', 'List devices, by serial unless `sort` is given.', {
    query: deviceQuery,
    response: devicePage,
  }),
  get: endpoint('GET /api/v1/devices/:device', 'viewer', 'Show a device, by id or serial.', shown),
  events: endpoint('GET /api/v1/devices/:device/events', 'viewer', "A device's timeline, newest first.", {
    query: pageQuery.extend({
      ...one.query.shape,
      type: z
        .enum(['device', 'order', 'health', 'agent', 'operator'])
        .optional()
        .describe('Only events of this family.'),
    }),
    response: page(eventView),
  }),
  update: endpoint('PATCH /api/v1/devices/:device', 'operator', 'Label, pin or reserve a device.', {
    ...shown,
    body: z.strictObject({
      labels: labelChanges.optional().describe('Null removes one.'),
      pinned: z.boolean().optional().describe('A pinned device is offered no release.'),
      reserved: z
        .boolean()
        .optional()
        .describe('Whether a serial that has no key is held until an operator allows one.'),
    }),
  }),
  retry: endpoint(
    'POST /api/v1/devices/:device/retry',
    'operator',
    'Let a quarantined or stranded device try again.',
    shown,
  ),
  approve: endpoint(
    'POST /api/v1/devices/:device/approve',
    'operator',
    'Let in a device that awaits approval, or was revoked.',
    shown,
  ),
  allowKey: endpoint(
    'POST /api/v1/devices/:device/allow-key',
    'operator',
    'Replace its key with the one that it last offered.',
    {
      ...shown,
      body: z.strictObject({
        fingerprint: z
          .string()
          .max(64)
          .optional()
          .describe('Refuse unless this is the offered key. A reserved serial needs it.'),
      }),
    },
  ),
  revoke: endpoint('POST /api/v1/devices/:device/revoke', 'operator', 'Shut a device out at once.', shown),
  remove: endpoint('DELETE /api/v1/devices/:device', 'operator', 'Forget a device.', { ...one, ...NO_CONTENT }),
  ...bulk,
};
