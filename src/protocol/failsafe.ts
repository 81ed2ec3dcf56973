import { z } from 'zod';
import { count, freeText, optional, text } from './fields.ts';
import { LIMITS } from './limits.ts';
import { orderFiles } from './order.ts';

const action = z.enum(['revert', 'restart', 'install']);

/** An account lists no more steps than this, so an instruction must not allow more. */
export const MOST_ACTIONS = 256;

const step = z.object({
  state: z
    .enum(['trial', 'accepted', 'expired'])
    .describe('With `bank`: it is active and on trial, active and accepted, or still running after its trial ran out.'),
  bank: z.int(),
  versions: z
    .array(z.object({ imageType: z.string(), version: z.int() }))
    .optional()
    .describe('In place of `bank`, on a board that shows no metadata: the ESRT must show these.'),
  afterSeconds: z.number().describe('The silence, in uptime, after which the step is taken.'),
  action,
  files: orderFiles,
  times: z.int().describe('How often the step may be taken in one silence.'),
  backoff: z.number().optional().describe('Each time that the step is taken, its wait is multiplied by this.'),
  startsBelow: z.int().optional().describe('Take it only if the trial counter can be read, and is below this.'),
});
export type FailsafeStep = z.infer<typeof step>;

/** The device hands this back with its account, so that the server needs no memory of what it has instructed. */
const subject = z.object({
  releaseId: text(64),
  bank: count,
  earlier: optional(z.object({ releaseId: text(64), bank: count })),
});
export type FailsafeSubject = z.output<typeof subject>;

/** What a device is to do if it hears nothing from the server. It takes the first step that applies. */
const instruction = z.object({
  subject,
  banks: z.int(),
  images: z.int().describe('Version 1 metadata cannot be read without the two counts.'),
  steps: z.array(step),
});
export type Instruction = z.output<typeof instruction>;

/** The claims of the JWS in an answer's `failsafe`. It replaces the instruction that the device holds. */
export const failsafeSchema = z.object({
  sub: z.string(),
  nonce: z.string(),
  bootId: z.string(),
  instruction: instruction.nullable(),
});

const account = z.object({
  id: text(LIMITS.valueCharacters).describe('Fresh for each silence.'),
  subject,
  actions: z.array(action).min(1).max(MOST_ACTIONS).describe('The steps that it has begun, in order.'),
  silentSeconds: z.number().min(0).describe('Uptime since the last answer.'),
  silentAfterSeconds: z.number().min(0).describe('How long its reports went on failing after the last step.'),
  error: optional(freeText(LIMITS.errorCharacters)).describe('Why the last report before the first step failed.'),
});
export type Account = z.output<typeof account>;

/** The part of a report by which an agent says that it follows instructions. */
export const failsafeReport = z.object({
  holding: z.boolean().describe('It holds an instruction.'),
  account: optional(account).describe('What it has done since the last answer, if anything.'),
});
