import { hash } from 'node:crypto';
import { type Report, reportSchema } from '../protocol/report.ts';

const VARYING: (keyof Report)[] = ['nonce', 'uptimeSeconds', 'health', 'log'];
const STABLE = reportSchema.keyof().options.filter((field) => !VARYING.includes(field));

/** Stands for all of a report but what differs every time. `context` is whatever else the answer depends on. */
export function digestOf(report: Report, context: string): string {
  // Null and absent are not the same for the trial counter, and JSON writes both as null.
  const stable = [context, report.health.checks, report.trialCounter === null, STABLE.map((field) => report[field])];
  return hash('sha256', JSON.stringify(stable), 'base64url').slice(0, 22);
}
