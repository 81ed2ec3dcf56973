import { Injectable } from '@nestjs/common';
import type { FastifyRequest } from 'fastify';
import { forbidden, Problem, unauthorized } from '../platform/http/problem.ts';
import type { Actor } from '../platform/http/route.ts';
import { Settings } from '../platform/settings.ts';
import { allows, type Endpoint, type Role } from '../protocol/api/endpoint.ts';
import { LIMITS } from '../protocol/limits.ts';
import { ApiTokensService } from './api-tokens.service.ts';
import { DeviceTokensService } from './device-tokens.service.ts';
import { RateLimiter } from './rate-limiter.ts';
import { SessionsService } from './sessions.service.ts';

const BEARER = /^bearer +(\S+)$/i;

/**
 * Lets requests in by what their endpoint declares. It runs before the body is read, which a Nest guard cannot.
 * Rates are counted by who is asking and never by address, which a whole fleet may share.
 */
@Injectable()
export class Gate {
  private readonly deviceRate = new RateLimiter(LIMITS.deviceRequestsPerSecond, 'requests from this device');
  private readonly actorRate = new RateLimiter(LIMITS.operatorRequestsPerSecond, 'requests with this token');
  private readonly failureRate = new RateLimiter(LIMITS.failedSignInsPerSecond, 'failed sign-ins from this address');

  constructor(
    private readonly apiTokens: ApiTokensService,
    private readonly deviceTokens: DeviceTokensService,
    private readonly sessions: SessionsService,
    private readonly settings: Settings,
  ) {}

  /** Synchronous for devices, which are nearly all the traffic. */
  admit(request: FastifyRequest): Promise<void> | undefined {
    const { endpoint } = request.routeOptions.config;
    if (!endpoint?.everyProcess && !this.settings.hasDuty('api'))
      throw new Problem(421, 'worker', 'This process is a worker. Ask an API process.');
    if (!endpoint || endpoint.access === 'public') return undefined;
    const token = BEARER.exec(request.headers.authorization ?? '')?.[1];
    if (endpoint.access !== 'device') return this.admitActor(request, endpoint, endpoint.access, token);
    request.device = this.deviceTokens.authenticate(token ?? '');
    this.deviceRate.take(request.device.deviceId);
    return undefined;
  }

  /** Only requests that have failed already are slowed by address, so a good one is never locked out. */
  review(problem: Problem, { ip }: FastifyRequest): Problem {
    return (problem.status === 401 ? this.failureRate.refusal(ip) : null) ?? problem;
  }

  private async admitActor(
    request: FastifyRequest,
    { installation }: Endpoint,
    needed: Role,
    token?: string,
  ): Promise<void> {
    const actor: Actor | null = token
      ? await this.apiTokens.authenticate(token)
      : await this.sessions.authenticate(request);
    if (!actor) throw unauthorized('This needs a token: send "Authorization: Bearer <token>".');
    this.actorRate.take(`${actor.tenantId} ${actor.name}`);
    if (!actor.roles.some((role) => allows(role, needed))) {
      throw forbidden('role', `This needs the ${needed} role; "${actor.name}" has ${actor.roles.join(' and ')}.`);
    }
    if (installation && !(await this.apiTokens.isOfDefaultTenant(actor))) {
      throw forbidden('tenant', 'This concerns the whole installation, so it needs a token of the default tenant.');
    }
    request.actor = actor;
  }
}
