import { once } from 'node:events';
import http from 'node:http';
import https from 'node:https';
import { text } from 'node:stream/consumers';
import { afterEach, expect, jest, test } from '@jest/globals';
import { acceptBeforeServing } from '../../src/platform/http/accept-first.ts';
import { issueCertificate } from '../support/certificates.ts';

const CLIENTS = 20;

afterEach(() => jest.restoreAllMocks());

test.each([
  ['HTTP', http],
  ['HTTPS', https],
])('over %s, connections that arrive together are all accepted before one is served', async (_, protocol) => {
  // However slow the machine is, no connection is held too long.
  jest.spyOn(performance, 'now').mockReturnValue(0);
  const { cert, key } = issueCertificate({ from: 'yesterday', days: 3, names: 'IP:127.0.0.1' });
  let accepted = 0;
  const server = protocol.createServer({ cert, key }, (_, response) => response.end(String(accepted)));
  acceptBeforeServing(server);
  server.on('connection', () => accepted++).listen(0, '127.0.0.1');
  await once(server, 'listening');
  const ask = async () => {
    const request = protocol.get({ host: '127.0.0.1', port: server.address().port, agent: false, ca: cert });
    return Number(await text((await once(request, 'response'))[0]));
  };
  const answers = await Promise.all(Array.from({ length: CLIENTS }, ask)).finally(() => server.close());
  expect(answers).toEqual(Array(CLIENTS).fill(CLIENTS));
});
