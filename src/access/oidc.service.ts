import { Injectable } from '@nestjs/common';
import type { FastifyReply } from 'fastify';
import * as oidc from 'openid-client';
import { Database } from '../platform/database/database.ts';
import { Problem } from '../platform/http/problem.ts';
import type { Actor } from '../platform/http/route.ts';
import { Log } from '../platform/log.ts';
import { Settings } from '../platform/settings.ts';
import { OIDC_PREFIX, session } from '../protocol/api/access.ts';
import { DEFAULT_TENANT } from './api-tokens.service.ts';
import { cookieOf, SessionsService } from './sessions.service.ts';

const COOKIE = 'twinbank_oidc';
const FLOW_SECONDS = 600;

/** The authorization code flow with PKCE. Each step answers with where the browser is to go next. */
@Injectable()
export class OidcService {
  private configuration?: oidc.Configuration;

  constructor(
    private readonly db: Database,
    private readonly settings: Settings,
    private readonly sessions: SessionsService,
    private readonly log: Log,
  ) {}

  get isSetUp(): boolean {
    return this.settings.env.TWINBANK_OIDC_ISSUER !== undefined;
  }

  start(reply: FastifyReply): Promise<string> {
    return this.step(async (configuration) => {
      const [state, nonce, verifier] = [oidc.randomState(), oidc.randomNonce(), oidc.randomPKCECodeVerifier()];
      this.sessions.setCookie(reply, COOKIE, [state, nonce, verifier].join('.'), FLOW_SECONDS);
      const challenge = {
        code_challenge: await oidc.calculatePKCECodeChallenge(verifier),
        code_challenge_method: 'S256',
      };
      const scope = this.settings.env.TWINBANK_OIDC_SCOPES;
      return oidc.buildAuthorizationUrl(configuration, {
        redirect_uri: this.urlOf(session.oidcCallback.path),
        scope,
        state,
        nonce,
        ...challenge,
      }).href;
    });
  }

  finish(reply: FastifyReply): Promise<string> {
    return this.step(async (configuration) => {
      const [expectedState, expectedNonce, pkceCodeVerifier] = cookieOf(reply.request, COOKIE)?.split('.') ?? [];
      this.sessions.setCookie(reply, COOKIE, '', 0);
      const tokens = await oidc.authorizationCodeGrant(configuration, new URL(this.urlOf(reply.request.url)), {
        expectedState,
        expectedNonce,
        pkceCodeVerifier,
        idTokenExpected: true,
      });
      const claims = tokens.claims();
      // Many providers put groups only in the answer of their userinfo endpoint.
      const hasMore = claims && configuration.serverMetadata().userinfo_endpoint;
      const actor = await this.actorOf({
        ...(hasMore ? await oidc.fetchUserInfo(configuration, tokens.access_token, claims.sub) : {}),
        ...claims,
      });
      if (actor) await this.sessions.open(actor, reply);
      return this.urlOf(actor ? '/' : '/#/sign-in?problem=no-role');
    });
  }

  /** The first rule that fits decides the tenant, and every rule for that tenant adds its role. */
  private async actorOf(claims: Record<string, unknown>): Promise<Actor | null> {
    const { TWINBANK_OIDC_ROLES: rules, TWINBANK_OIDC_GROUPS_CLAIM: groupsClaim } = this.settings.env;
    const groups = [claims[groupsClaim]].flat();
    const fitting = rules
      .filter(({ group }) => groups.includes(group))
      .map(({ tenant = DEFAULT_TENANT, role }) => ({ tenant, role }));
    const tenant = fitting[0] && (await this.db.tenant.findUnique({ where: { name: fitting[0].tenant } }));
    if (!tenant) return null;
    const name = claims.email_verified === true && typeof claims.email === 'string' ? claims.email : String(claims.sub);
    return {
      tenantId: tenant.id,
      name: OIDC_PREFIX + name,
      roles: fitting.filter((rule) => rule.tenant === tenant.name).map(({ role }) => role),
    };
  }

  private async step(take: (configuration: oidc.Configuration) => Promise<string>): Promise<string> {
    const {
      TWINBANK_OIDC_ISSUER: issuer,
      TWINBANK_OIDC_CLIENT_ID: id = '',
      TWINBANK_OIDC_CLIENT_SECRET: secret,
    } = this.settings.env;
    if (!issuer) throw new Problem(404, 'no-oidc', 'OIDC is not set up here. Set TWINBANK_OIDC_ISSUER.');
    try {
      // eslint-disable-next-line @typescript-eslint/no-deprecated -- the settings allow plain HTTP on loopback only
      const execute = issuer.startsWith('http:') ? [oidc.allowInsecureRequests] : [];
      this.configuration ??= await oidc.discovery(
        new URL(issuer),
        id,
        {},
        secret ? oidc.ClientSecretBasic(secret) : oidc.None(),
        { execute },
      );
      return await take(this.configuration);
    } catch (error) {
      this.log.warn('An OIDC sign-in failed.', error);
      return this.urlOf('/#/sign-in?problem=failed');
    }
  }

  private urlOf(path: string): string {
    return `${this.settings.publicUrl?.href.replace(/\/$/, '')}${path}`;
  }
}
