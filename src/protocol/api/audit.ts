import { z } from 'zod';
import { name, time } from '../fields.ts';
import { endpoint, page, pageQuery } from './endpoint.ts';

export const auditEntryView = z
  .object({
    id: z.int(),
    at: time,
    actor: z.string(),
    action: z.string(),
    subject: z.string(),
    detail: z.looseObject({}),
  })
  .meta({ id: 'AuditEntry' });
export type AuditEntryView = z.infer<typeof auditEntryView>;

export const auditFilter = z.object({
  actor: name.optional(),
  action: name.optional().describe('An action, or how it begins, such as "rollout".'),
  subject: name.optional(),
  since: time.optional(),
  until: time.optional(),
});

export const auditLog = {
  list: endpoint('GET /api/v1/audit', 'admin', 'Who did what, newest first.', {
    query: pageQuery.extend(auditFilter.shape),
    response: page(auditEntryView),
  }),
  export: endpoint('GET /api/v1/audit.csv', 'admin', 'The same, as CSV.', { query: auditFilter, produces: 'text/csv' }),
};
