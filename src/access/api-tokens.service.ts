import { Injectable } from '@nestjs/common';
import { audit } from '../events/audit.ts';
import { sha256Hex } from '../formats/byte-source.ts';
import { Clock } from '../platform/clock.ts';
import { type ApiToken, Database, lock, type Transaction } from '../platform/database/database.ts';
import { byId, newestFirst, type Page, pageOf, type PageQuery } from '../platform/http/page.ts';
import { conflict, notFound, unauthorized } from '../platform/http/problem.ts';
import type { Actor } from '../platform/http/route.ts';
import { newSecret } from '../platform/secrets.ts';
import type { tokens, TokenView } from '../protocol/api/access.ts';
import type { Answer, Parsed, Role } from '../protocol/api/endpoint.ts';
import { isId } from '../protocol/fields.ts';

export const DEFAULT_TENANT = 'default';

type Terms = Parsed<typeof tokens.create, 'body'>;

export async function issueToken(
  tx: Transaction,
  tenantId: string,
  terms: Terms,
  token = newSecret('tb'),
): Answer<typeof tokens.create> {
  return { ...view(await tx.apiToken.create({ data: { ...terms, tenantId, hash: sha256Hex(token) } })), token };
}

export function requireUsable(token: ApiToken, now: Date): void {
  if (token.revokedAt) throw unauthorized(`The API token "${token.name}" was revoked.`);
  if (token.expiresAt && token.expiresAt <= now) throw unauthorized(`The API token "${token.name}" has expired.`);
}

@Injectable()
export class ApiTokensService {
  constructor(
    private readonly db: Database,
    private readonly clock: Clock,
  ) {}

  async authenticate(secret: string): Promise<Actor & { tokenId: string }> {
    const token = await this.db.apiToken.findUnique({ where: { hash: sha256Hex(secret) } });
    if (!token) throw unauthorized('The API token is not known here.');
    requireUsable(token, this.clock.now());
    return { tenantId: token.tenantId, name: token.name, roles: [token.role as Role], tokenId: token.id };
  }

  async isOfDefaultTenant({ tenantId }: Actor): Promise<boolean> {
    return (await this.db.tenant.count({ where: { id: tenantId, name: DEFAULT_TENANT } })) > 0;
  }

  async list({ tenantId }: Actor, query: PageQuery): Promise<Page<TokenView>> {
    return pageOf(await this.db.apiToken.findMany(newestFirst(query, { tenantId })), query, byId, view);
  }

  /** The audit log knows a token by its name, so two that are in force may not share one. */
  create(actor: Actor, terms: Terms): Answer<typeof tokens.create> {
    const { tenantId } = actor;
    return this.db.$transaction(async (tx) => {
      await lock(tx, `tokens ${tenantId}`);
      if (await tx.apiToken.findFirst({ where: { tenantId, name: terms.name, revokedAt: null } })) {
        throw conflict('exists', `There is a token "${terms.name}" already. Revoke it first, or take another name.`);
      }
      await audit(tx, actor, 'token.create', terms.name, terms);
      return issueToken(tx, tenantId, terms);
    });
  }

  revoke(actor: Actor, nameOrId: string): Promise<TokenView> {
    return this.db.$transaction(async (tx) => {
      const where = {
        tenantId: actor.tenantId,
        OR: [{ name: nameOrId }, ...(isId(nameOrId) ? [{ id: nameOrId }] : [])],
      };
      const token = await tx.apiToken.findFirst({ where, orderBy: { id: 'desc' } });
      if (!token) throw notFound('token', nameOrId);
      await audit(tx, actor, 'token.revoke', token.name);
      return view(
        await tx.apiToken.update({ where: { id: token.id }, data: { revokedAt: token.revokedAt ?? this.clock.now() } }),
      );
    });
  }

  /** Makes the default tenant and its first admin token. Returns the secret, unless there was a token already. */
  ensureFirst(secret?: string): Promise<string | null> {
    return this.db.$transaction(async (tx) => {
      await lock(tx, 'first token');
      if ((await tx.apiToken.count()) > 0) return null;
      const tenant = await tx.tenant.upsert({
        where: { name: DEFAULT_TENANT },
        create: { name: DEFAULT_TENANT },
        update: {},
      });
      return (await issueToken(tx, tenant.id, { name: 'admin', role: 'admin' }, secret)).token;
    });
  }
}

function view({ id, name, role, expiresAt, revokedAt, createdAt }: ApiToken): TokenView {
  const times = {
    expiresAt: expiresAt?.toISOString() ?? null,
    revokedAt: revokedAt?.toISOString() ?? null,
    createdAt: createdAt.toISOString(),
  };
  return { id, name, role: role as Role, ...times };
}
