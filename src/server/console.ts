import { randomBytes } from 'node:crypto';
import { readFile } from 'node:fs/promises';
import fastifyStatic from '@fastify/static';
import type { FastifyInstance } from 'fastify';
import { packagePath } from '../platform/package-root.ts';

const NONCE_PLACEHOLDER = 'STYLE_NONCE';

/** No inline script, and nothing from elsewhere. The component library's style elements carry a nonce. */
const policyWith = (nonce: string) =>
  `default-src 'none'; script-src 'self'; style-src 'self' 'nonce-${nonce}'; img-src 'self' data:; connect-src 'self'; base-uri 'none'; form-action 'self'; frame-ancestors 'none'`;

/** The web console. Its links are relative and its views are in the URL's fragment, so it works under any path prefix. */
export async function serveConsole(fastify: FastifyInstance): Promise<void> {
  const assets = {
    root: packagePath('dist/web/assets'),
    prefix: '/assets/',
    decorateReply: false,
    immutable: true,
    maxAge: '1y',
  };
  await fastify.register(fastifyStatic, assets);
  fastify.get('/', async (_, reply) => {
    const nonce = randomBytes(16).toString('base64');
    const page = await readFile(packagePath('dist/web/index.html'), 'utf8');
    const headers = {
      'content-security-policy': policyWith(nonce),
      'cache-control': 'no-store',
      'referrer-policy': 'no-referrer',
      'x-content-type-options': 'nosniff',
    };
    return reply.headers(headers).type('text/html; charset=utf-8').send(page.replace(NONCE_PLACEHOLDER, nonce));
  });
}
