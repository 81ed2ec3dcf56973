import { z } from 'zod';
import type { Payload } from '../formats/payloads/payload.ts';

const texts = z.array(z.string());

export const payloadSchema = z
  .object({
    format: z.enum(['raw', 'fit', 'fip', 'm1n1', 'device-tree']),
    description: z.string().nullable(),
    uBootVersion: z.string().nullable(),
    parts: z.array(
      z.object({
        name: z.string(),
        type: z.string().nullable(),
        offset: z.int(),
        size: z.int(),
        hashes: z.array(z.object({ algorithm: z.string(), matches: z.boolean().nullable() })),
      }),
    ),
    m1n1: z.object({ version: z.string(), machines: texts, uBoot: z.boolean(), variables: texts }).nullable(),
    warnings: texts,
    defects: texts,
  })
  .meta({ id: 'Payload' }) satisfies z.ZodType<Payload>;
