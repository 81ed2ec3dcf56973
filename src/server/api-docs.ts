import { createRequire } from 'node:module';
import { dirname } from 'node:path';
import fastifyStatic from '@fastify/static';
import type { FastifyInstance } from 'fastify';

const PAGE = `<!doctype html>
<html lang="en"><head><meta charset="utf-8"><title>Twinbank API</title><link rel="stylesheet" href="swagger-ui.css"></head>
<body><div id="docs"></div><script src="swagger-ui-bundle.js"></script><script src="start.js"></script></body></html>`;

const START = `SwaggerUIBundle({ url: '../openapi.json', dom_id: '#docs', validatorUrl: null, deepLinking: true });`;
const POLICY = "default-src 'self'; img-src 'self' data:; style-src 'self' 'unsafe-inline'; frame-ancestors 'none'";

/** The browsable page of the OpenAPI document. It loads nothing from elsewhere. */
export async function serveApiDocs(fastify: FastifyInstance): Promise<void> {
  const root = dirname(createRequire(import.meta.url).resolve('swagger-ui-dist/package.json'));
  await fastify.register(fastifyStatic, {
    root,
    prefix: '/api/docs/',
    index: false,
    allowedPath: (path) => path.startsWith('/swagger-ui'),
  });
  fastify.get('/api/docs', (_, reply) => reply.redirect('docs/'));
  fastify.get('/api/docs/', (_, reply) => reply.type('text/html').header('content-security-policy', POLICY).send(PAGE));
  fastify.get('/api/docs/start.js', (_, reply) => reply.type('text/javascript').send(START));
}
