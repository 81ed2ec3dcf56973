import { z } from 'zod';
import { count, id, time } from '../fields.ts';
import { ATTENTIONS, MEMBER_STATES } from '../states.ts';
import { symptomCharts } from '../symptom-chart.ts';
import { endpoint } from './endpoint.ts';
import { eventView } from './events.ts';
import { rolloutSummary } from './rollouts.ts';

const affectedDevice = z.object({
  deviceId: id,
  serial: z.string(),
  wave: count.nullable(),
  state: z.enum(MEMBER_STATES),
  course: z.string().describe('What became of the symptom on this device.'),
  check: z
    .object({ exitStatus: z.int().nullable(), timedOut: z.boolean(), output: z.string() })
    .nullable()
    .describe('How the check ended. Null if the device did not say, or has failed it again in a later rollout.'),
  log: z.string().nullable().describe('The end of its boot log, for the first few devices.'),
});

const symptomView = z
  .object({
    name: z.string().describe('A check, or other trouble such as `fell-back` or `silent`.'),
    sentence: z.string(),
    blamed: z.boolean().describe('The verdict against the release is about this symptom.'),
    devices: count,
    inCommon: z
      .array(z.object({ attribute: z.string(), value: z.string(), sentence: z.string() }))
      .describe('Labels and attributes that nearly all of these devices share, and that set them apart.'),
    controls: z.object({ devices: count, affected: count, sentence: z.string() }),
    affected: z.array(affectedDevice).describe('The first 50, by serial.'),
  })
  .meta({ id: 'Symptom' });
export type SymptomView = z.infer<typeof symptomView>;

export const explanationView = z
  .object({
    rollout: rolloutSummary,
    at: time,
    headline: z.string(),
    why: z.string(),
    tried: count.describe('Devices that were told to update, and began to.'),
    symptoms: z.array(symptomView).describe('The blamed one first, then the commonest. At most 10.'),
    charts: symptomCharts,
    outcome: z.object({
      sentence: z.string(),
      cameBack: z.array(z.object({ release: z.string().nullable(), devices: count })).describe('By what they run now.'),
    }),
    needAPerson: z
      .array(
        z.object({
          deviceId: id,
          serial: z.string(),
          attention: z.enum(ATTENTIONS),
          reason: z.string(),
          nextStep: z.string(),
        }),
      )
      .describe('The first 200, by serial. `rollout.needAPerson` counts them all.'),
    timeline: z.array(eventView).describe("The rollout's latest 100 decisions, oldest first."),
  })
  .meta({ id: 'Explanation' });
export type ExplanationView = z.infer<typeof explanationView>;

export const REPORT_FORMATS = ['html', 'markdown'] as const;
export type ReportFormat = (typeof REPORT_FORMATS)[number];

export const explanations = {
  get: endpoint('GET /api/v1/rollouts/:id/explanation', 'viewer', 'Say what went wrong in a rollout, and where.', {
    response: explanationView,
  }),
  report: endpoint('GET /api/v1/rollouts/:id/report', 'viewer', 'The explanation as one file, to keep or to send.', {
    query: z.object({ format: z.enum(REPORT_FORMATS).default('html') }),
    produces: 'text/html',
  }),
};
