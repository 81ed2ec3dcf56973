import { readdirSync, readFileSync, writeFileSync } from 'node:fs';
import { request } from 'node:http';
import { join } from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';
import { afterAll, afterEach, beforeAll, expect, test } from '@jest/globals';
import { api } from '../../src/protocol/api/index.ts';
import { formOf } from '../../src/simulator/vendor.ts';
import { Cluster } from '../support/cluster.ts';
import { eventually } from '../support/processes.ts';
import { ManualDevice } from '../support/protocol.ts';
import { expectCountsRight } from '../support/recount.ts';
import { ADMIN_TOKEN, refusal } from '../support/server.ts';
import { givenFleet, givenModel, RELEASES, vendor } from '../support/stage.ts';

const DEVICES = 12;
const DEADLINE_SECONDS = 5;
const cluster = new Cluster();
let scene;
let fwVersion = 100;

beforeAll(async () => {
  await cluster.start();
  scene = await givenFleet(cluster, { devices: DEVICES, running: '1.0' });
});

afterEach(() => expectCountsRight(cluster.apis[0]));

afterAll(async () => {
  await scene.fleet.stop();
  expect((await cluster.stop()).map(({ status }) => status)).toEqual([0, 0, 0, 0]);
});

const upload = (version) =>
  cluster.call(api.releases.upload, {
    params: { model: scene.model },
    query: { version },
    body: formOf(RELEASES[version].files),
  });
const readiness = async ({ url }) => (await fetch(`${url}/readyz`)).status;

function build() {
  const version = `v${++fwVersion}`;
  RELEASES[version] = vendor.build(version, fwVersion);
  return version;
}

/** Rolls a good release out, lets the fault strike once the first wave is in trial, and checks all that must hold. */
async function survives(fault) {
  const version = build();
  await upload(version);
  await scene.rollOut(version, { waves: [4], soakSeconds: 1.5, deadlineSeconds: DEADLINE_SECONDS });
  await eventually(() => expect(scene.flash()[`${version} in trial`]).toBeGreaterThan(0));
  const acknowledged = [];
  let striking = true;
  const writing = (async () => {
    for (let write = 0; striking; await sleep(100)) {
      await cluster.call(api.groups.create, { body: { name: `${version}-${write++}` } }).then(
        ({ name }) => acknowledged.push(name),
        () => undefined,
      );
    }
  })();
  await fault(version).finally(() => (striking = false));
  await writing;

  await scene.reaches({ state: 'completed', failures: [] });
  await scene.flashShows({ [version]: DEVICES });
  expect((await cluster.client.all(api.groups.list)).map(({ name }) => name)).toEqual(
    expect.arrayContaining(acknowledged),
  );
  // U-Boot turns down every capsule that is out of place, so a breach of a rule would show here.
  expect(new Set(scene.devices.flatMap(({ board }) => [...board.storage.variables.capsuleResults.values()]))).toEqual(
    new Set(['EFI_SUCCESS']),
  );
}

test('replicas that start together migrate once', () => {
  expect(cluster.processes.filter(({ process }) => process.stderr.includes('Migrated the database'))).toHaveLength(1);
  expect(scene.flash()).toEqual({ '1.0': DEVICES });
});

test('kill -9 of an API process and a worker, then of the other two', () =>
  survives(async () => {
    for (const index of [0, 1]) {
      const pair = [cluster.apis[index], cluster.workers[index]];
      await Promise.all(pair.map((process) => process.stop('SIGKILL')));
      await Promise.all(pair.map((process) => process.start()));
    }
    expect(scene.updated()[0].orders[0].files[0].url).toContain(`:${cluster.s3.port}/capsules/fleet/`);
  }));

test('Redis is flushed', () =>
  survives(async () => {
    for (let flush = 0; flush < 10; flush++) await cluster.redis.command('flushall').then(() => sleep(100));
  }));

test('Redis is down for the whole of a rollout', () =>
  survives(async () => {
    await cluster.redis.stop();
    await scene.reaches('completed');
    expect([await readiness(cluster.apis[0]), await readiness(cluster.workers[0])]).toEqual([200, 503]);
    await cluster.redis.start();
    await eventually(async () => expect(await readiness(cluster.workers[0])).toBe(200));
  }));

test('PostgreSQL is away for longer than the deadline', () =>
  survives(async () => {
    await cluster.postgres.stop();
    expect([await readiness(cluster.apis[0]), (await refusal(scene.rollout())).status]).toEqual([503, 503]);
    await sleep((DEADLINE_SECONDS + 1) * 1000);
    await cluster.startPostgres();
  }));

test('the blob store is away for longer than the deadline', () =>
  survives(async () => {
    await cluster.s3.stop();
    expect(await refusal(upload(build()))).toMatchObject({
      status: 503,
      detail: expect.stringContaining('Nothing was stored'),
    });
    await scene.reaches({ state: 'paused', hold: 'inconclusive' });
    await cluster.s3.start();
    await scene.control('resume');
  }));

test('a stored blob is corrupted, and the same upload again mends it', () =>
  survives(async (version) => {
    const { files } = await cluster.call(api.releases.get, { params: { model: scene.model, version } });
    const stored = readdirSync(cluster.s3.folder, { recursive: true }).find((name) =>
      name.endsWith(`${files[0].sha256}._S3rver_object`),
    );
    writeFileSync(
      join(cluster.s3.folder, stored),
      readFileSync(join(cluster.s3.folder, stored)).fill(0, 3000, 3010).fill(1, 4000, 4010),
    );
    await eventually(async () =>
      expect((await scene.timeline(true)).map(({ message }) => message).join()).toContain('does not match its hash'),
    );
    await upload(version);
  }));

test('an upload is cut off', () =>
  survives(async () => {
    const [{ url, env }] = cluster.apis;
    const uploads = () => readdirSync(join(env.TWINBANK_DATA_DIR, 'uploads'));
    const headers = {
      authorization: `Bearer ${ADMIN_TOKEN}`,
      'content-type': 'multipart/form-data; boundary=b',
      'content-length': 1e6,
    };
    const cut = request(`${url}/api/v1/models/${scene.model}/releases?version=cut`, { method: 'POST', headers }).on(
      'error',
      () => undefined,
    );
    cut.write(`--b\r\nContent-Disposition: form-data; name="files"; filename="a.cap"\r\n\r\n${'x'.repeat(100_000)}`);
    await eventually(() => expect(uploads()).toHaveLength(1));
    cut.destroy();
    await eventually(() => expect(uploads()).toEqual([]), 10);
    expect(
      (await refusal(cluster.call(api.releases.get, { params: { model: scene.model, version: 'cut' } }))).status,
    ).toBe(404);
  }));

test('a revert and a revocation are in force on the other replica at once', async () => {
  const [first, second] = cluster.apis;
  const { model, enrollmentToken, upload: uploadTo } = await givenModel(first);
  const device = await new ManualDevice(second.url, enrollmentToken).signIn();
  await Promise.all([device.checkIn(), uploadTo('1.0')]);
  const { id } = await first.call(api.rollouts.start, { body: { model, release: '1.0' } });
  await eventually(async () => expect((await device.checkIn()).order).not.toBeNull());
  await first.call(api.rollouts.revert, { params: { id } });
  expect((await device.checkIn()).order).toBeNull();
  await first.call(api.devices.revoke, { params: { device: device.deviceId } });
  expect((await refusal(device.checkIn())).code).toBe('revoked');
});

test('a bad release is still taken back when a worker dies and Redis is flushed as it is caught', async () => {
  const [before] = Object.keys(scene.flash());
  const version = build();
  await upload(version);
  scene.withFault(version, 'fails-late');
  await scene.rollOut(version, { waves: [4], soakSeconds: 2 });
  await eventually(() => expect(scene.flash()[version]).toBeGreaterThan(0));
  await Promise.all([cluster.workers[0].stop('SIGKILL'), cluster.redis.command('flushall')]);
  await scene.reaches('reverted');
  await scene.flashShows({ [before]: DEVICES });
  await cluster.workers[0].start();
});
