import {
  applyDecorators,
  createParamDecorator,
  type ExecutionContext,
  HttpCode,
  RequestMapping,
  RequestMethod,
} from '@nestjs/common';
import { RouteConfig } from '@nestjs/platform-fastify';
import type { FastifyContextConfig, FastifyInstance, FastifyRequest } from 'fastify';
import { z } from 'zod';
import type { Answer, Endpoint, Parsed, PathParams, Role } from '../../protocol/api/endpoint.ts';
import { Problem } from './problem.ts';

/** Whoever makes an operator's request. */
export interface Actor {
  tenantId: string;
  name: string;
  roles: Role[];
}

/** What a device's access token proves. */
export interface DeviceCredential {
  deviceId: string;
  keyGeneration: number;
}

declare module 'fastify' {
  interface FastifyContextConfig {
    endpoint?: Endpoint;
    bodySchema?: z.ZodType;
  }
  interface FastifyRequest {
    actor: Actor | null;
    device: DeviceCredential | null;
  }
}

/** A request that has been let in and checked against its endpoint. */
export interface Call<E extends Endpoint> {
  params: PathParams<E>;
  query: Parsed<E, 'query'>;
  body: Parsed<E, 'body'>;
  actor: E['access'] extends Role ? Actor : null;
  device: E['access'] extends 'device' ? DeviceCredential : null;
}

/** Binds a controller method to its endpoint, which says who may call it and with what. */
export const Route = (endpoint: Endpoint) =>
  applyDecorators(
    RequestMapping({ path: endpoint.path, method: RequestMethod[endpoint.method] }),
    HttpCode(endpoint.status ?? 200),
    RouteConfig({ endpoint, bodySchema: bodySchemaOf(endpoint) }),
  );

/** Devices send nearly all requests, and a compiled schema checks one in a quarter of the time. */
const bodySchemaOf = ({ access, body }: Endpoint) => (body && access === 'device' ? z.compile(body) : body);

export const Input = createParamDecorator((_: unknown, context: ExecutionContext) => {
  const request = context.switchToHttp().getRequest<Request>();
  return callOf(request, request.routeOptions.config);
});

/** Serves an endpoint without a controller, for one that is called so often that Nest's pipeline shows in its cost. */
export function serveDirectly<E extends Endpoint>(
  fastify: FastifyInstance,
  endpoint: E,
  handle: (call: Call<E>) => Answer<E> | Awaited<Answer<E>>,
): void {
  const config = { endpoint, bodySchema: bodySchemaOf(endpoint) };
  fastify.route<{ Params: Record<string, string> }>({
    method: endpoint.method,
    url: endpoint.path,
    config,
    handler(request, reply) {
      void reply.status(endpoint.status ?? 200);
      return handle(callOf(request, config) as Call<E>);
    },
  });
}

type Request = FastifyRequest<{ Params: Record<string, string> }>;

function callOf(request: Request, { endpoint, bodySchema }: FastifyContextConfig) {
  for (const name in request.params) {
    if (request.params[name]?.includes('\0'))
      throw new Problem(400, 'invalid-request', 'The path holds a NUL character.');
  }
  return {
    params: request.params,
    query: endpoint?.query && validated(endpoint.query, request.query, 'query'),
    body: bodySchema && validated(bodySchema, request.body ?? {}, 'body'),
    actor: request.actor,
    device: request.device,
  };
}

function validated(schema: z.ZodType, input: unknown, part: string): unknown {
  const parsed = schema.safeParse(input);
  if (parsed.success) return parsed.data;
  const errors = parsed.error.issues.slice(0, 20).map((issue) => ({
    at: issue.path.join('.').slice(0, 200) || part,
    message: (issue.code === 'invalid_key' ? (issue.issues[0] ?? issue) : issue).message.slice(0, 400),
  }));
  throw new Problem(400, 'invalid-request', errors.map(({ at, message }) => `${at}: ${message}`).join('; '), {
    errors,
  });
}
