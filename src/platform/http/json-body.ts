import type { FastifyInstance } from 'fastify';
import { LIMITS } from '../../protocol/limits.ts';
import { Problem } from './problem.ts';

const [QUOTE, BACKSLASH, OPEN_ARRAY, CLOSE_ARRAY, OPEN_OBJECT, CLOSE_OBJECT] = Buffer.from('"\\[]{}');

/** Bodies are JSON, also when `curl -d` calls them a form. An empty one is no body. An endpoint that takes a file gets its bytes. */
export function parseJsonBodies(fastify: FastifyInstance): void {
  fastify.removeAllContentTypeParsers();
  const types = ['application/json', 'application/x-www-form-urlencoded', 'text/csv', 'application/octet-stream'];
  fastify.addContentTypeParser(types, { parseAs: 'buffer' }, (request, body: Buffer, done) => {
    if (request.routeOptions.config.endpoint?.consumes) return done(null, body);
    // Bytes that are not UTF-8, as in a board's log, become replacement characters.
    const text = body.toString().replace(/^\ufeff/, '');
    if (hasManyBrackets(text) && isTooDeep(body))
      return done(new Problem(413, 'too-deep', `The body is nested more than ${LIMITS.nesting} deep.`));
    let value: unknown;
    try {
      value = body.length === 0 ? undefined : JSON.parse(text);
    } catch {
      // The parser's own message quotes the body, which may hold a secret.
      return done(new Problem(400, 'bad-json', 'The body is not valid JSON in UTF-8.'));
    }
    done(null, value);
  });
}

/** Far quicker than the walk, and false of an ordinary report. */
function hasManyBrackets(text: string): boolean {
  let count = 0;
  for (const bracket of '[{') {
    for (let at = text.indexOf(bracket); at >= 0 && count <= LIMITS.nesting; at = text.indexOf(bracket, at + 1))
      count++;
  }
  return count > LIMITS.nesting;
}

function isTooDeep(body: Buffer): boolean {
  let depth = 0;
  for (let at = 0; at < body.length && depth <= LIMITS.nesting; at++) {
    const byte = body[at];
    if (byte === QUOTE) {
      for (at++; at < body.length && body[at] !== QUOTE; at++) if (body[at] === BACKSLASH) at++;
    } else if (byte === OPEN_ARRAY || byte === OPEN_OBJECT) depth++;
    else if (byte === CLOSE_ARRAY || byte === CLOSE_OBJECT) depth--;
  }
  return depth > LIMITS.nesting;
}
