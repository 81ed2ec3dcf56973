import { Injectable } from '@nestjs/common';
import { audit } from '../events/audit.ts';
import { Database, isUniqueViolation, type Tenant } from '../platform/database/database.ts';
import { byId, newestFirst, type Page, pageOf, type PageQuery } from '../platform/http/page.ts';
import { conflict } from '../platform/http/problem.ts';
import type { Actor } from '../platform/http/route.ts';
import type { tenants, TenantView } from '../protocol/api/access.ts';
import type { Answer } from '../protocol/api/endpoint.ts';
import { issueToken } from './api-tokens.service.ts';

@Injectable()
export class TenantsService {
  constructor(private readonly db: Database) {}

  async of({ tenantId }: Actor): Promise<TenantView> {
    return view(await this.db.tenant.findUniqueOrThrow({ where: { id: tenantId } }));
  }

  async list(query: PageQuery): Promise<Page<TenantView>> {
    return pageOf(await this.db.tenant.findMany(newestFirst(query, {})), query, byId, view);
  }

  create(actor: Actor, name: string): Answer<typeof tenants.create> {
    return this.db
      .$transaction(async (tx) => {
        const tenant = await tx.tenant.create({ data: { name } });
        const { token } = await issueToken(tx, tenant.id, { name: 'admin', role: 'admin' });
        await audit(tx, actor, 'tenant.create', name);
        return { ...view(tenant), token };
      })
      .catch((error: unknown) => {
        throw isUniqueViolation(error) ? conflict('exists', `There is a tenant "${name}" already.`) : error;
      });
  }

  update(actor: Actor, data: { secondPerson: boolean }): Promise<TenantView> {
    return this.db.$transaction(async (tx) => {
      const tenant = await tx.tenant.update({ where: { id: actor.tenantId }, data });
      await audit(tx, actor, 'tenant.update', tenant.name, data);
      return view(tenant);
    });
  }
}

const view = ({ id, name, secondPerson, createdAt }: Tenant): TenantView => ({
  id,
  name,
  secondPerson,
  createdAt: createdAt.toISOString(),
});
