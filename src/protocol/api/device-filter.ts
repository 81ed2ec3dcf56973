import { z } from 'zod';
import { name } from '../fields.ts';
import { ATTENTIONS, DEVICE_STATES, NEEDS } from '../states.ts';
import { where } from '../where.ts';

export const DEVICE_STATUSES = ['active', 'pending', 'revoked'] as const;
export type DeviceStatus = (typeof DEVICE_STATUSES)[number];

export const KEY_STATES = ['claimable', 'reserved', 'offered'] as const;

export const deviceFilter = z.object({
  search: name.optional().describe('Part of a serial, in any letter case.'),
  model: name.optional(),
  group: name.optional(),
  release: name.optional(),
  state: z.enum(DEVICE_STATES).optional(),
  status: z.enum(DEVICE_STATUSES).optional(),
  attention: z.enum(ATTENTIONS).optional(),
  need: z
    .enum([...NEEDS, 'any'])
    .optional()
    .describe('Those that the fleet summary counts as needing a person for this.'),
  firmware: z.enum(['blocked']).optional().describe('Those that run a blocked release.'),
  key: z
    .enum(KEY_STATES)
    .optional()
    .describe('`claimable` and `reserved` have no key. For `offered`, a key waits to be allowed.'),
  where: where.optional(),
});
export type DeviceFilter = z.output<typeof deviceFilter>;
