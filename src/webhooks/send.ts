import { createHmac } from 'node:crypto';
import http from 'node:http';
import https from 'node:https';
import { messageOf } from '../platform/startup-error.ts';
import type { TargetGuard } from './target-guard.ts';

export interface Message {
  id: string;
  body: string;
  at: Date;
}

export interface Outcome {
  delivered: boolean;
  outcome: string;
}

export const SECRET_PREFIX = 'whsec_';
const TIMEOUT_MS = 15_000;

/** Posts one message, signed as Standard Webhooks lays down. A redirect is a failure, and the answer's body is not read. */
export function send(
  { url, secret }: { url: string; secret: string },
  { id, body, at }: Message,
  guard: TargetGuard,
): Promise<Outcome> {
  const target = new URL(url);
  const objection = guard.objectionTo(target);
  if (objection) return Promise.resolve({ delivered: false, outcome: objection });
  const timestamp = Math.floor(at.getTime() / 1000);
  const signature = createHmac('sha256', Buffer.from(secret.slice(SECRET_PREFIX.length), 'base64')).update(
    `${id}.${timestamp}.${body}`,
  );
  const headers = {
    'content-type': 'application/json',
    'webhook-id': id,
    'webhook-timestamp': timestamp,
    'webhook-signature': `v1,${signature.digest('base64')}`,
  };
  const options = {
    method: 'POST',
    headers,
    agent: false,
    lookup: guard.lookup,
    signal: AbortSignal.timeout(TIMEOUT_MS),
  };
  return new Promise((resolve) => {
    (target.protocol === 'https:' ? https : http)
      .request(target, options, (response) => {
        const status = response.statusCode ?? 0;
        const redirect = status >= 300 && status < 400 ? ': redirects are not followed' : '';
        resolve({ delivered: status >= 200 && status < 300, outcome: `HTTP ${status}${redirect}` });
        response.destroy();
      })
      .on('error', (error) =>
        resolve({
          delivered: false,
          outcome: error.name === 'AbortError' ? `No answer in ${TIMEOUT_MS / 1000} s` : messageOf(error),
        }),
      )
      .end(body);
  });
}
