import { z } from 'zod';
import { count } from './fields.ts';

export const verdictSchema = z.object({
  outcome: z.enum(['waiting', 'pass', 'fail', 'inconclusive']),
  sentence: z.string().describe('The verdict in words.'),
  updated: z.object({ devices: count, proven: count, failed: count, silent: count }),
  controls: z
    .object({ devices: count, failed: count, silent: count })
    .describe('Devices of the model that were not yet updated, in the latest wave that had any.'),
  odds: z.number().describe('The strongest evidence against the release, as a likelihood ratio.'),
  confinedTo: z.object({ attribute: z.string(), value: z.string() }).nullable(),
});

export type Verdict = z.infer<typeof verdictSchema>;
