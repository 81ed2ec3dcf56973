import { z } from 'zod';
import { endpoint } from './endpoint.ts';

const status = z.object({ status: z.literal('ok') });

export const system = {
  health: endpoint('GET /healthz', 'public', 'The process is alive.', { response: status }),
  ready: endpoint('GET /readyz', 'public', 'Everything that the server needs can be reached.', { response: status }),
  openApi: endpoint('GET /api/openapi.json', 'public', 'This document.', { response: z.looseObject({}) }),
};
