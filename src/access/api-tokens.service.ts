import { Injectable } from '@nestjs/common';
import { sha256Hex } from '../formats/byte-source.ts';
import { Clock } from '../platform/clock.ts';
import { Database, lock } from '../platform/database/database.ts';
import { unauthorized } from '../platform/http/problem.ts';
import type { Actor } from '../platform/http/route.ts';
import { newSecret } from '../platform/secrets.ts';
import type { Role } from '../protocol/api/endpoint.ts';

export const DEFAULT_TENANT = 'default';

@Injectable()
export class ApiTokensService {
  constructor(
    private readonly db: Database,
    private readonly clock: Clock,
  ) {}

  async authenticate(secret: string): Promise<Actor> {
    const token = await this.db.apiToken.findUnique({ where: { hash: sha256Hex(secret) } });
    if (!token) throw unauthorized('The API token is not known here. Check TWINBANK_TOKEN.');
    if (token.revokedAt) throw unauthorized(`The API token "${token.name}" was revoked.`);
    if (token.expiresAt && token.expiresAt <= this.clock.now())
      throw unauthorized(`The API token "${token.name}" has expired.`);
    return { tenantId: token.tenantId, name: token.name, role: token.role as Role };
  }

  /** Makes the default tenant and its first admin token. Returns the secret, unless there was a token already. */
  ensureFirst(secret = newSecret('tb')): Promise<string | null> {
    return this.db.$transaction(async (tx) => {
      await lock(tx, 'first token');
      if ((await tx.apiToken.count()) > 0) return null;
      const tenant = await tx.tenant.upsert({
        where: { name: DEFAULT_TENANT },
        create: { name: DEFAULT_TENANT },
        update: {},
      });
      await tx.apiToken.create({
        data: { tenantId: tenant.id, name: 'admin', role: 'admin', hash: sha256Hex(secret) },
      });
      return secret;
    });
  }
}
