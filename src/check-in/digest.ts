import { hash } from 'node:crypto';
import type { Report } from '../protocol/report.ts';

/**
 * Stands for all of a report but what differs every time. `context` is whatever else the answer depends on.
 * It holds no space, as a batch of digests goes to the database with spaces between them.
 */
export function digestOf(report: Report, context: string): string {
  const stable = { ...report, nonce: undefined, uptimeSeconds: undefined, health: report.health.checks };
  return hash('sha256', JSON.stringify([context, stable]), 'base64url').slice(0, 22);
}
