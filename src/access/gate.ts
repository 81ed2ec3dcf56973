import { Injectable } from '@nestjs/common';
import type { FastifyRequest } from 'fastify';
import { forbidden, unauthorized } from '../platform/http/problem.ts';
import { allows } from '../protocol/api/endpoint.ts';
import { ApiTokensService } from './api-tokens.service.ts';
import { DeviceTokensService } from './device-tokens.service.ts';

/** Lets requests in by what their endpoint declares. It runs before the body is read, which a Nest guard cannot. */
@Injectable()
export class Gate {
  constructor(
    private readonly apiTokens: ApiTokensService,
    private readonly deviceTokens: DeviceTokensService,
  ) {}

  async admit(request: FastifyRequest): Promise<void> {
    const { access = 'public' } = request.routeOptions.config.endpoint ?? {};
    if (access === 'public') return;
    const token = /^bearer +(\S+)$/i.exec(request.headers.authorization ?? '')?.[1];
    if (!token) throw unauthorized('This needs a token: send "Authorization: Bearer <token>".');
    if (access === 'device') {
      request.device = this.deviceTokens.authenticate(token);
      return;
    }
    const actor = await this.apiTokens.authenticate(token);
    if (!allows(actor.role, access))
      throw forbidden('role', `This needs the ${access} role; "${actor.name}" is a ${actor.role}.`);
    request.actor = actor;
  }
}
