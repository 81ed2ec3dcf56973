import multipart from '@fastify/multipart';
import { Module } from '@nestjs/common';
import { NestFactory } from '@nestjs/core';
import { FastifyAdapter, type NestFastifyApplication } from '@nestjs/platform-fastify';
import type { FastifyInstance, FastifyReply } from 'fastify';
import { AccessModule } from '../access/access.module.ts';
import { Gate } from '../access/gate.ts';
import { CheckInModule } from '../check-in/check-in.module.ts';
import { DevicesModule } from '../devices/devices.module.ts';
import { parseJsonBodies } from '../platform/http/json-body.ts';
import { Problem } from '../platform/http/problem.ts';
import { ProblemFilter, sendProblem } from '../platform/http/problem.filter.ts';
import { type Platform, PlatformModule } from '../platform/platform.module.ts';
import { LIMITS } from '../protocol/limits.ts';
import { RolloutsModule } from '../rollouts/rollouts.module.ts';
import { serveApiDocs } from './api-docs.ts';
import { SystemController } from './system.controller.ts';

@Module({ imports: [AccessModule, DevicesModule, CheckInModule, RolloutsModule], controllers: [SystemController] })
class AppModule {}

export async function createApp(platform: Platform): Promise<NestFastifyApplication> {
  const adapter = new FastifyAdapter({
    bodyLimit: LIMITS.bodyBytes,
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
  app.useGlobalFilters(new ProblemFilter(platform.log));

  const fastify = adapter.getInstance<FastifyInstance>();
  const gate = app.get(Gate);
  fastify.decorateRequest('actor', null).decorateRequest('device', null);
  fastify.addHook('onRoute', (route) => {
    route.bodyLimit = route.config?.endpoint?.bodyLimit;
  });
  fastify.addHook('onRequest', (request) => gate.admit(request));
  parseJsonBodies(fastify);
  await fastify.register(multipart);
  await serveApiDocs(fastify);
  return app.init();
}
