import { createHash, createPrivateKey } from 'node:crypto';
import { readdirSync, readFileSync } from 'node:fs';
import { join } from 'node:path';
import { expect, test } from '@jest/globals';
import { api } from '../../src/protocol/api/index.ts';
import { ROOT, twinbank } from '../support/processes.ts';
import { ManualDevice } from '../support/protocol.ts';
import { expectCountsRight } from '../support/recount.ts';
import { newDatabase, Server } from '../support/server.ts';

const DATA = join(ROOT, 'test/fixtures/data');

/** A device gets only the files of its own model, so one of that model joins to fetch them. */
async function expectFilesWhole(server, { model, files }) {
  const { token } = await server.call(api.enrollmentTokens.create, { body: { model } });
  const device = await new ManualDevice(server.url, token).signIn();
  for (const { sha256 } of files) {
    const bytes = Buffer.from(await (await device.get(`/device/v1/files/${sha256}`)).arrayBuffer());
    expect(createHash('sha256').update(bytes).digest('hex')).toBe(sha256);
  }
}

test.each(readdirSync(DATA))('what %s stored opens whole, and gets the answers that it gave', async (release) => {
  const { adminToken, device, answers } = JSON.parse(readFileSync(join(DATA, release, 'expected.json'), 'utf8'));
  // With no worker, as one would expire old records before they are compared.
  const server = new Server({ DATABASE_URL: await newDatabase(), TWINBANK_ROLE: 'api', TWINBANK_ADMIN_TOKEN: '' });
  expect(await twinbank(['restore', join(DATA, release, 'backup')], { env: server.env })).toMatchObject({ status: 0 });
  // A device's state depends on how long ago it was heard, so the server runs at the time of the backup.
  const { createdAt } = JSON.parse(readFileSync(join(DATA, release, 'backup/manifest.json'), 'utf8'));
  server.withTestClock().clock.skip((Date.parse(createdAt) - Date.now()) / 1000);
  await server.start();
  try {
    for (const [path, answer] of Object.entries(answers)) {
      const response = await fetch(server.url + path, { headers: { authorization: `Bearer ${adminToken}` } });
      expect({ path, answer: await response.json() }).toMatchObject({ path, answer });
    }

    const keys = { privateKey: createPrivateKey({ key: device.privateKey, format: 'jwk' }) };
    const board = await Object.assign(new ManualDevice(server.url), { deviceId: device.deviceId, keys }).signIn();
    const serverKeyIds = device.serverKeys.keys.map(({ kid }) => kid);
    expect(await board.checkIn({ serverKeyIds })).toEqual({ order: null, pollSeconds: expect.any(Number) });
    for (const release of await server.client.all(api.releases.list)) await expectFilesWhole(server, release);
    await server.call(api.devices.fleet);
    await expectCountsRight(server);
  } finally {
    await server.stop();
  }
});
