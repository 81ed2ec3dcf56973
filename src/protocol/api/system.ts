import { z } from 'zod';
import { endpoint } from './endpoint.ts';

export const system = {
  health: endpoint('GET /healthz', 'public', 'The process is alive.', {
    everyProcess: true,
    response: z.object({ status: z.literal('ok') }),
  }),
  ready: endpoint('GET /readyz', 'public', 'The process can do its job.', {
    everyProcess: true,
    response: z.object({
      status: z.enum(['ok', 'degraded']),
      dependencies: z.object({ database: z.boolean(), queue: z.boolean(), blobs: z.boolean() }),
    }),
  }),
  metrics: endpoint('GET /metrics', 'viewer', 'Metrics for Prometheus.', {
    everyProcess: true,
    installation: true,
    produces: 'text/plain',
  }),
  openApi: endpoint('GET /api/openapi.json', 'public', 'This document.', { response: z.looseObject({}) }),
};
