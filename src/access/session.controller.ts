import { Controller, Req, Res } from '@nestjs/common';
import type { FastifyReply, FastifyRequest } from 'fastify';
import { forbidden } from '../platform/http/problem.ts';
import { type Call, Input, Route } from '../platform/http/route.ts';
import { Settings } from '../platform/settings.ts';
import { session as api } from '../protocol/api/access.ts';
import type { Answer } from '../protocol/api/endpoint.ts';
import { ApiTokensService } from './api-tokens.service.ts';
import { OidcService } from './oidc.service.ts';
import { SessionsService } from './sessions.service.ts';
import { TenantsService } from './tenants.service.ts';

@Controller()
export class SessionController {
  constructor(
    private readonly sessions: SessionsService,
    private readonly tokens: ApiTokensService,
    private readonly tenants: TenantsService,
    private readonly oidc: OidcService,
    private readonly settings: Settings,
  ) {}

  @Route(api.me)
  async me(@Input() { actor }: Call<typeof api.me>, @Req() request: FastifyRequest): Answer<typeof api.me> {
    const publicUrl = this.settings.publicUrl?.href ?? null;
    return {
      name: actor.name,
      roles: actor.roles,
      tenant: await this.tenants.of(actor),
      csrfToken: this.sessions.csrfToken(request),
      publicUrl,
    };
  }

  @Route(api.options)
  async options(@Req() request: FastifyRequest): Answer<typeof api.options> {
    return { signedIn: Boolean(await this.sessions.authenticate(request).catch(() => null)), oidc: this.oidc.isSetUp };
  }

  @Route(api.signIn)
  async signIn(
    @Input() { body }: Call<typeof api.signIn>,
    @Res({ passthrough: true }) reply: FastifyReply,
  ): Answer<typeof api.signIn> {
    // A form on another site cannot send this type, so it cannot sign a browser in as someone else.
    if (!reply.request.headers['content-type']?.startsWith('application/json'))
      throw forbidden('csrf', 'Send the token as application/json.');
    return this.sessions.open(await this.tokens.authenticate(body.token), reply);
  }

  @Route(api.signOut)
  signOut(@Res({ passthrough: true }) reply: FastifyReply): Answer<typeof api.signOut> {
    return this.sessions.close(reply);
  }

  @Route(api.oidcStart)
  async oidcStart(@Res() reply: FastifyReply): Promise<void> {
    await reply.redirect(await this.oidc.start(reply));
  }

  @Route(api.oidcCallback)
  async oidcCallback(@Res() reply: FastifyReply): Promise<void> {
    await reply.redirect(await this.oidc.finish(reply));
  }
}
