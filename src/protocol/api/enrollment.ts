import { z } from 'zod';
import { count, id, labels, name, time } from '../fields.ts';
import { endpoint, page, pageQuery } from './endpoint.ts';

export const enrollmentTokenView = z
  .object({
    id,
    name: z.string(),
    model: z.string(),
    labels: z.record(z.string(), z.string()),
    requireApproval: z.boolean(),
    uses: count,
    maxUses: count.nullable(),
    expiresAt: time.nullable(),
    revokedAt: time.nullable(),
    createdAt: time,
  })
  .meta({ id: 'EnrollmentToken' });
export type EnrollmentTokenView = z.infer<typeof enrollmentTokenView>;

export const enrollmentTokens = {
  list: endpoint('GET /api/v1/enrollment-tokens', 'viewer', 'List enrollment tokens.', {
    query: pageQuery,
    response: page(enrollmentTokenView),
  }),
  create: endpoint(
    'POST /api/v1/enrollment-tokens',
    'operator',
    'Make an enrollment token. Its secret is shown once.',
    {
      body: z.strictObject({
        model: name,
        name: name.default('enrollment'),
        labels: labels.default({}).describe('Given to each device that enrolls.'),
        requireApproval: z.boolean().default(false),
        maxUses: z.int32().min(1).optional(),
        expiresAt: time.optional(),
      }),
      response: enrollmentTokenView.extend({ token: z.string() }),
      status: 201,
    },
  ),
  revoke: endpoint(
    'DELETE /api/v1/enrollment-tokens/:id',
    'operator',
    'Revoke an enrollment token. Its devices stay.',
    {
      response: enrollmentTokenView,
    },
  ),
};
