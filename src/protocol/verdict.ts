import { z } from 'zod';
import { count, time } from './fields.ts';

export const verdictSchema = z.object({
  outcome: z.enum(['waiting', 'pass', 'fail', 'inconclusive']),
  sentence: z.string().describe('The verdict in words.'),
  updated: z.object({ devices: count, proven: count, failed: count, silent: count }),
  controls: z
    .object({ devices: count, failed: count, silent: count })
    .describe('Devices of the model that are not updated. `failed` counts their commonest new symptom.'),
  symptom: z.string().nullable().optional().describe('The check, or other trouble, that the verdict is about.'),
  probes: z
    .object({ underWay: count, recovered: count, stayedIll: count, cameAgain: count })
    .optional()
    .describe('What became of the devices that went back for a symptom.'),
  cures: z.array(z.string()).optional().describe('Checks that fail without the release, and pass with it.'),
  couldMiss: z
    .number()
    .optional()
    .describe('For a pass: the largest share of faulty devices that it could have missed.'),
  odds: z.number().describe('The strongest evidence against the release, as a likelihood ratio.'),
  confinedTo: z.object({ attribute: z.string(), value: z.string() }).nullable(),
});

export type Verdict = z.infer<typeof verdictSchema>;

export const verdictView = verdictSchema
  .extend({
    judgedAt: time.describe('When it was last reached. It is renewed whenever something changes.'),
    overdue: z.boolean().describe('Something has changed since, and no worker has judged that in time.'),
  })
  .meta({ id: 'Verdict' });

export type VerdictView = z.infer<typeof verdictView>;

export const overdueInWords = (judgedAt: string) =>
  `The verdict is overdue: it is from ${judgedAt}, and no worker has judged what has happened since.`;
