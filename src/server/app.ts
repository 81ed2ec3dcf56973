import multipart from '@fastify/multipart';
import { Module } from '@nestjs/common';
import { NestFactory } from '@nestjs/core';
import { FastifyAdapter, type NestFastifyApplication } from '@nestjs/platform-fastify';
import type { FastifyInstance, FastifyReply } from 'fastify';
import { AccessModule } from '../access/access.module.ts';
import { Gate } from '../access/gate.ts';
import { CheckInModule } from '../check-in/check-in.module.ts';
import { CheckInService } from '../check-in/check-in.service.ts';
import { DevicesModule } from '../devices/devices.module.ts';
import { IdentityService } from '../devices/identity.service.ts';
import { InventoryModule } from '../inventory/inventory.module.ts';
import { OperationsModule } from '../operations/operations.module.ts';
import { acceptBeforeServing } from '../platform/http/accept-first.ts';
import { parseJsonBodies } from '../platform/http/json-body.ts';
import { Problem } from '../platform/http/problem.ts';
import { ProblemFilter, sendProblem } from '../platform/http/problem.filter.ts';
import { serveDirectly } from '../platform/http/route.ts';
import { Meters } from '../platform/meters.ts';
import { type Platform, PlatformModule } from '../platform/platform.module.ts';
import type { TlsFiles } from '../platform/tls.ts';
import { PoliciesModule } from '../policies/policies.module.ts';
import { deviceProtocol } from '../protocol/api/device-protocol.ts';
import { LIMITS } from '../protocol/limits.ts';
import { RolloutsModule } from '../rollouts/rollouts.module.ts';
import { WebhooksModule } from '../webhooks/webhooks.module.ts';
import { serveApiDocs } from './api-docs.ts';
import { serveConsole } from './console.ts';

@Module({
  imports: [
    AccessModule,
    DevicesModule,
    CheckInModule,
    RolloutsModule,
    PoliciesModule,
    InventoryModule,
    WebhooksModule,
    OperationsModule,
  ],
})
class AppModule {}

export async function createApp(platform: Platform, tls: TlsFiles | null): Promise<NestFastifyApplication> {
  const adapter = new FastifyAdapter({
    ...(tls && { https: tls }),
    bodyLimit: LIMITS.bodyBytes,
    // There is no Express-style middleware, and its runner would look at every request.
    skipMiddie: true,
    routerOptions: { maxParamLength: 2048 },
    frameworkErrors: (error: Error, _: unknown, reply: unknown) => {
      sendProblem(reply as FastifyReply, new Problem(400, 'bad-request', error.message));
    },
  });
  const root = { module: AppModule, imports: [PlatformModule.of(platform)] };
  const app = await NestFactory.create<NestFastifyApplication>(root, adapter, {
    logger: false,
    abortOnError: false,
    bodyParser: false,
  });

  const fastify = adapter.getInstance<FastifyInstance>();
  acceptBeforeServing(fastify.server);
  const [gate, { problems }] = [app.get(Gate), app.get(Meters)];
  app.useGlobalFilters(
    new ProblemFilter(platform.log, (found, request) => {
      const problem = gate.review(found, request);
      problems[problem.status] = (problems[problem.status] ?? 0) + 1;
      return problem;
    }),
  );
  fastify.decorateRequest('actor', null).decorateRequest('device', null);
  fastify.addHook('onRoute', (route) => {
    route.bodyLimit = route.config?.endpoint?.bodyLimit;
  });
  fastify.addHook('onRequest', (request, _, done) => {
    const admitting = gate.admit(request);
    if (admitting) admitting.then(() => done(), done);
    else done();
  });
  parseJsonBodies(fastify);
  await fastify.register(multipart);
  await serveApiDocs(fastify);
  await serveConsole(fastify);
  await app.init();
  // Only now has Nest set the error handler, through which the errors of these routes reach the filter too.
  serveDevices(fastify, app);
  return app;
}

/** What a whole fleet may ask at once. */
function serveDevices(fastify: FastifyInstance, app: NestFastifyApplication): void {
  const [identity, checkIns] = [app.get(IdentityService), app.get(CheckInService)];
  serveDirectly(fastify, deviceProtocol.challenge, ({ body }) => identity.challenge(body.deviceId));
  serveDirectly(fastify, deviceProtocol.token, ({ body }) => identity.token(body.assertion));
  serveDirectly(fastify, deviceProtocol.checkIn, ({ device, body }) => checkIns.checkIn(device, body));
}
