import { z } from 'zod';
import { id, time } from '../fields.ts';

export const eventView = z
  .object({
    id: z.int(),
    at: time,
    type: z.string(),
    message: z.string(),
    actor: z.string().nullable().describe('Null where the server decided.'),
    rolloutId: id.nullable(),
    deviceId: id.nullable(),
    serial: z.string().nullable(),
  })
  .meta({ id: 'Event' });
export type EventView = z.infer<typeof eventView>;
