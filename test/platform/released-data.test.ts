import { createHash, createPrivateKey } from 'node:crypto';
import { readdirSync, readFileSync } from 'node:fs';
import { join } from 'node:path';
import { expect, test } from '@jest/globals';
import { Webhook } from 'standardwebhooks';
import { api } from '../../src/protocol/api/index.ts';
import { eventually, ROOT, scratch, twinbank } from '../support/processes.ts';
import { ManualDevice } from '../support/protocol.ts';
import { useReceivers } from '../support/receivers.ts';
import { expectCountsRight } from '../support/recount.ts';
import { newDatabase, refusal, Server } from '../support/server.ts';
import { givenStoredFleet } from '../support/stored-fleet.ts';

const DATA = join(ROOT, 'test/fixtures/data');

const givenReceiver = useReceivers();

/** A device gets only the files of its own model, so one of that model joins to fetch them. */
async function expectFilesWhole(server, { model, files }) {
  const { token } = await server.call(api.enrollmentTokens.create, { body: { model } });
  const device = await new ManualDevice(server.url, token).signIn();
  for (const { sha256 } of files) {
    const bytes = Buffer.from(await (await device.get(`/device/v1/files/${sha256}`)).arrayBuffer());
    expect(createHash('sha256').update(bytes).digest('hex')).toBe(sha256);
  }
}

const readJson = (release, path) => JSON.parse(readFileSync(join(DATA, release, path), 'utf8'));

/** A server that has restored the release's backup, and has yet to start. */
async function givenRestored(release, env) {
  const { secretKeys = '' } = readJson(release, 'expected.json');
  const server = new Server({
    DATABASE_URL: await newDatabase(),
    TWINBANK_ADMIN_TOKEN: '',
    TWINBANK_SECRET_KEYS: secretKeys,
    ...env,
  });
  expect(await twinbank(['restore', join(DATA, release, 'backup')], { env: server.env })).toMatchObject({ status: 0 });
  // A device's state depends on how long ago it was heard, so the server runs at the time of the backup.
  const { createdAt } = readJson(release, 'backup/manifest.json');
  server.withTestClock().clock.skip((Date.parse(createdAt) - Date.now()) / 1000);
  return server;
}

test.each(readdirSync(DATA))('what %s stored opens whole, and gets the answers that it gave', async (release) => {
  const { adminToken, device, answers } = readJson(release, 'expected.json');
  // With no worker, as one would expire old records before they are compared.
  const server = await givenRestored(release, { TWINBANK_ROLE: 'api' });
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

test('the secrets that 0.2.0 encrypted do not open without their key', async () => {
  const env = { DATABASE_URL: await newDatabase(), TWINBANK_DATA_DIR: scratch() };
  expect(await twinbank(['restore', join(DATA, '0.2.0/backup')], { env })).toMatchObject({
    status: 1,
    stderr: expect.stringContaining('TWINBANK_SECRET_KEYS holds no key'),
  });
});

test('a rollout that 0.2.0 began completes on the same boards, and its webhook is signed with the same secret', async () => {
  const { rollouts, webhook } = readJson('0.2.0', 'expected.json');
  const server = await givenRestored('0.2.0', { TWINBANK_WEBHOOK_ALLOW: '127.0.0.1/32' });
  // The stored addresses are not this test's. The signing secret stays as it was encrypted.
  const receiver = await givenReceiver();
  await server.query('DELETE FROM webhooks WHERE id <> $1', [webhook.id]);
  await server.query('UPDATE webhooks SET url = $1', [receiver.url]);
  await server.start();
  let scene;
  try {
    scene = await givenStoredFleet(server, join(DATA, '0.2.0/boards.json'));
    scene.id = rollouts.inProgress;
    await scene.reports();
    expect(await scene.rollout()).toMatchObject({ group: 'south', state: 'paused' });
    expect(scene.flash()).toEqual({ '1.0': 6, '2.0': 4, '2.0 in trial': 2 });

    await scene.control('resume');
    await scene.timePassesUntil('completed');
    expect(scene.flash()).toEqual({ '1.0': 3, '2.0': 9 });
    // The canaries go on from their trial, and the boards in the north and the east are left alone.
    expect(scene.paths()).toEqual({ accept: 2, 'update accept': 3, nothing: 7 });

    const rollout = (id) => server.call(api.rollouts.get, { params: { id } });
    const watched = await rollout(rollouts.watched);
    expect(watched.state).toBe('completed');
    expect(Date.parse(watched.watchUntil)).toBeGreaterThan(server.clock.after(0).getTime());
    expect(await rollout(rollouts.reverted)).toMatchObject({ state: 'reverted' });
    expect(await refusal(scene.rollOut('3.0', {}, { group: 'east' }))).toMatchObject({ code: 'blocked' });

    await eventually(() => expect(receiver.received).toHaveLength(1));
    const [{ body, headers }] = receiver.received;
    // The library's own check would refuse a time as far back as the backup's.
    const sentAt = new Date(headers['webhook-timestamp'] * 1000);
    expect(headers['webhook-signature']).toBe(new Webhook(webhook.secret).sign(headers['webhook-id'], sentAt, body));
    expect(JSON.parse(body)).toMatchObject({ type: 'rollout.completed' });
    await expectCountsRight(server);
  } finally {
    await scene?.fleet.stop();
    await server.stop();
  }
});
