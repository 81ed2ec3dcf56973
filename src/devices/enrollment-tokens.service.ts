import { Injectable } from '@nestjs/common';
import { audit } from '../events/audit.ts';
import { sha256Hex } from '../formats/byte-source.ts';
import { ModelsService } from '../models/models.service.ts';
import { Clock } from '../platform/clock.ts';
import { Database, type EnrollmentToken } from '../platform/database/database.ts';
import { byId, newestFirst, type Page, pageOf, type PageQuery } from '../platform/http/page.ts';
import { notFound } from '../platform/http/problem.ts';
import type { Actor } from '../platform/http/route.ts';
import { newSecret } from '../platform/secrets.ts';
import type { Answer, Parsed } from '../protocol/api/endpoint.ts';
import type { enrollmentTokens, EnrollmentTokenView } from '../protocol/api/enrollment.ts';
import { isId } from '../protocol/fields.ts';

const include = { model: { select: { name: true } } } as const;

@Injectable()
export class EnrollmentTokensService {
  constructor(
    private readonly db: Database,
    private readonly clock: Clock,
    private readonly models: ModelsService,
  ) {}

  async list({ tenantId }: Actor, query: PageQuery): Promise<Page<EnrollmentTokenView>> {
    const rows = await this.db.enrollmentToken.findMany({ ...newestFirst(query, { tenantId }), include });
    return pageOf(rows, query, byId, view);
  }

  async create(
    actor: Actor,
    { model, ...terms }: Parsed<typeof enrollmentTokens.create, 'body'>,
  ): Answer<typeof enrollmentTokens.create> {
    const { id: modelId } = await this.models.named(actor, model);
    const token = newSecret('tbe');
    return this.db.$transaction(async (tx) => {
      const row = await tx.enrollmentToken.create({
        data: { ...terms, tenantId: actor.tenantId, modelId, hash: sha256Hex(token) },
        include,
      });
      await audit(tx, actor, 'enrollment-token.create', row.id, { model, ...terms });
      return { ...view(row), token };
    });
  }

  revoke(actor: Actor, id: string): Promise<EnrollmentTokenView> {
    return this.db.$transaction(async (tx) => {
      const token = isId(id) && (await tx.enrollmentToken.findFirst({ where: { id, tenantId: actor.tenantId } }));
      if (!token) throw notFound('enrollment token', id);
      await audit(tx, actor, 'enrollment-token.revoke', id);
      return view(
        await tx.enrollmentToken.update({
          where: { id },
          data: { revokedAt: token.revokedAt ?? this.clock.now() },
          include,
        }),
      );
    });
  }
}

function view(row: EnrollmentToken & { model: { name: string } }): EnrollmentTokenView {
  const { id, name, requireApproval, uses, maxUses } = row;
  return {
    ...{ id, name, model: row.model.name, requireApproval, uses, maxUses },
    labels: row.labels as Record<string, string>,
    expiresAt: row.expiresAt?.toISOString() ?? null,
    revokedAt: row.revokedAt?.toISOString() ?? null,
    createdAt: row.createdAt.toISOString(),
  };
}
