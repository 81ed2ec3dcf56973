import { Injectable } from '@nestjs/common';
import { parse, serialize } from 'cookie';
import type { FastifyReply, FastifyRequest } from 'fastify';
import { audit } from '../events/audit.ts';
import { sha256Hex } from '../formats/byte-source.ts';
import { Clock, secondsAfter } from '../platform/clock.ts';
import { Database } from '../platform/database/database.ts';
import { forbidden } from '../platform/http/problem.ts';
import type { Actor } from '../platform/http/route.ts';
import { newSecret } from '../platform/secrets.ts';
import { Settings } from '../platform/settings.ts';
import type { Role } from '../protocol/api/endpoint.ts';
import { requireUsable } from './api-tokens.service.ts';

const COOKIE = 'twinbank_session';
const SESSION_SECONDS = 12 * 3600;

export const cookieOf = (request: FastifyRequest, name: string) => parse(request.headers.cookie ?? '')[name];

/** Sign-ins to the console. Scripts cannot read the cookie, and another site cannot make the CSRF token. */
@Injectable()
export class SessionsService {
  constructor(
    private readonly db: Database,
    private readonly clock: Clock,
    private readonly settings: Settings,
  ) {}

  async open(actor: Actor & { tokenId?: string }, reply: FastifyReply): Promise<undefined> {
    const secret = newSecret('tbs');
    const { tenantId, name, roles, tokenId } = actor;
    await this.db.$transaction(async (tx) => {
      const expiresAt = secondsAfter(this.clock.now(), SESSION_SECONDS);
      await tx.session.create({ data: { hash: sha256Hex(secret), tenantId, name, roles, tokenId, expiresAt } });
      await audit(tx, actor, 'session.open', name, { roles });
    });
    this.setCookie(reply, COOKIE, secret, SESSION_SECONDS);
  }

  async close(reply: FastifyReply): Promise<undefined> {
    await this.db.session.deleteMany({ where: { hash: sha256Hex(cookieOf(reply.request, COOKIE) ?? '') } });
    this.setCookie(reply, COOKIE, '', 0);
  }

  /** A session ends with the token that opened it. */
  async authenticate(request: FastifyRequest): Promise<Actor | null> {
    const secret = cookieOf(request, COOKIE);
    const session =
      secret && (await this.db.session.findUnique({ where: { hash: sha256Hex(secret) }, include: { token: true } }));
    if (!session || session.expiresAt <= this.clock.now()) return null;
    if (session.token) requireUsable(session.token, this.clock.now());
    if (request.method !== 'GET' && request.headers['x-csrf-token'] !== this.csrfToken(request)) {
      throw forbidden('csrf', 'The request has a session cookie, but not its X-CSRF-Token. Load the page again.');
    }
    return { tenantId: session.tenantId, name: session.name, roles: session.roles as Role[] };
  }

  csrfToken(request: FastifyRequest): string | null {
    const secret = cookieOf(request, COOKIE);
    return secret ? sha256Hex(`csrf ${secret}`) : null;
  }

  /** Lax, as the way back from an OIDC provider is a link from another site. */
  setCookie(reply: FastifyReply, name: string, value: string, maxAge: number): void {
    const { publicUrl } = this.settings;
    const { protocol, headers } = reply.request;
    const secure = publicUrl?.protocol === 'https:' || protocol === 'https' || headers['x-forwarded-proto'] === 'https';
    void reply.header(
      'set-cookie',
      serialize(name, value, { httpOnly: true, sameSite: 'lax', secure, maxAge, path: publicUrl?.pathname ?? '/' }),
    );
  }
}
