import { Injectable } from '@nestjs/common';
import type { z } from 'zod';
import { Database } from '../platform/database/database.ts';
import { byId, lastNumberedFirst, type Page, pageOf, type PageQuery } from '../platform/http/page.ts';
import type { Actor } from '../platform/http/route.ts';
import type { AuditEntryView, auditFilter } from '../protocol/api/audit.ts';
import { LIMITS } from '../protocol/limits.ts';

type Filter = z.output<typeof auditFilter>;

export const AUDIT_HEADINGS = ['time', 'actor', 'action', 'subject', 'detail'];

@Injectable()
export class AuditService {
  constructor(private readonly db: Database) {}

  async list({ tenantId }: Actor, query: PageQuery & Filter): Promise<Page<AuditEntryView>> {
    const { actor, subject, since, until } = query;
    const action = { startsWith: query.action?.replace(/[\\%_]/g, '\\$&') };
    const rows = await this.db.auditEntry.findMany(
      lastNumberedFirst(query, { tenantId, actor, action, subject, at: { gte: since, lt: until } }),
    );
    return pageOf(rows, query, byId, (row) => ({
      ...{ id: Number(row.id), at: row.at.toISOString(), actor: row.actor, action: row.action, subject: row.subject },
      detail: row.detail as AuditEntryView['detail'],
    }));
  }

  async *rows(who: Actor, filter: Filter): AsyncIterable<string[][]> {
    for (let cursor: string | null | undefined; cursor !== null;) {
      const { items, nextCursor } = await this.list(who, { ...filter, cursor, limit: LIMITS.pageSize });
      yield items.map(({ at, actor, action, subject, detail }) => [at, actor, action, subject, JSON.stringify(detail)]);
      cursor = nextCursor;
    }
  }
}
