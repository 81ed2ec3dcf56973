import { hash } from 'node:crypto';
import type { Report } from '../protocol/report.ts';

/** Stands for all of a report but what differs every time. `context` is whatever else the answer depends on. */
export function digestOf(report: Report, context: string): string {
  const {
    bootId,
    metadata,
    staged,
    health,
    bootIndex,
    trialCounter,
    lastOrderId,
    esrt,
    capsuleResults,
    serverKeyIds,
    attributes,
    error,
  } = report;
  const stable = [
    context,
    bootId,
    metadata,
    staged,
    health.checks,
    bootIndex,
    trialCounter,
    lastOrderId,
    esrt,
    capsuleResults,
    serverKeyIds,
    attributes,
    error,
  ];
  return hash('sha256', JSON.stringify(stable), 'base64url').slice(0, 22);
}
