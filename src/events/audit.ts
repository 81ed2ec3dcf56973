import { json, type Transaction } from '../platform/database/database.ts';
import type { Actor } from '../platform/http/route.ts';

/** Records who did what. It takes the transaction of the change, so that neither is kept without the other. */
export async function audit(
  tx: Transaction,
  actor: Actor,
  action: string,
  subject: string,
  detail: object = {},
): Promise<void> {
  await tx.auditEntry.create({
    data: { tenantId: actor.tenantId, actor: actor.name, action, subject, detail: json(detail) },
  });
}
