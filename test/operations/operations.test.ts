import { appendFileSync, existsSync, mkdirSync, utimesSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { expect, test } from '@jest/globals';
import pg from 'pg';
import { api } from '../../src/protocol/api/index.ts';
import { eventually, scratch, twinbank } from '../support/processes.ts';
import { ManualDevice } from '../support/protocol.ts';
import { expectCountsRight } from '../support/recount.ts';
import { newDatabase, Server } from '../support/server.ts';
import { givenFleet, givenModel } from '../support/stage.ts';

async function withServer(server, story) {
  const scenes = [];
  await server.start();
  try {
    await story(async (options) => scenes[scenes.push(await givenFleet(server, options)) - 1]);
  } finally {
    await Promise.all(scenes.map(({ fleet }) => fleet.stop()));
    await server.stop();
  }
}

test('a backup of the embedded database, taken in mid-rollout, carries the same fleet on after a restore', async () => {
  const server = new Server({});
  await withServer(server, async (given) => {
    const scene = await given({ devices: 6, running: '1.0' });
    const [backup, restored] = [join(scratch(), 'backup'), scratch()];
    await scene.rollOut('2.0', { waves: [2], approveWaves: [2] });
    await scene.flashShows({ '1.0': 4, '2.0': 2 });
    expect(await twinbank(['backup', backup], { env: server.env })).toMatchObject({ status: 0 });
    await scene.control('approve');
    await scene.reaches('completed');
    await server.stop();

    expect((await twinbank(['restore', backup], { env: server.env })).stderr).toMatch(/already holds an installation/);
    expect(await twinbank(['restore', backup, '--data-dir', restored])).toMatchObject({ status: 0 });
    Object.assign(server.env, { TWINBANK_DATA_DIR: restored, TWINBANK_ADMIN_TOKEN: '' });
    await server.start();
    expect(await scene.rollout()).toMatchObject({
      state: 'paused',
      reason: expect.stringContaining('restored from a backup'),
    });
    expect(server.process.stderr).toContain('was restored');
    await scene.reports();
    await scene.control('cancel');
    // The boards still trust the server's key, and the capsules are there.
    await scene.rollOut('3.0');
    await scene.flashShows({ '3.0': 6 });

    appendFileSync(join(backup, 'tables/devices.tsv'), 'x');
    expect(await twinbank(['restore', backup, '--data-dir', scratch()])).toMatchObject({
      status: 1,
      stderr: expect.stringContaining('devices.tsv is missing or has changed'),
    });
  });
});

test('after a restore to the middle of a rollout that has since reached every board, a revert takes all back', async () => {
  const server = new Server({ DATABASE_URL: await newDatabase() });
  await withServer(server, async (given) => {
    const scene = await given({ devices: 10, running: '1.0' });
    const backup = join(scratch(), 'backup');
    await scene.rollOut('2.0', { waves: [3], approveWaves: [2] });
    await scene.flashShows({ '1.0': 7, '2.0': 3 });
    expect(await twinbank(['backup', backup], { env: server.env })).toMatchObject({ status: 0 });
    const later = scene.devices.filter(({ orders }) => orders.length === 0);
    await scene.control('approve');
    await scene.flashShows({ '2.0': 10 });
    await scene.disconnect(later.slice(0, 4));
    await server.stop();

    Object.assign(server.env, { DATABASE_URL: await newDatabase(), TWINBANK_DATA_DIR: scratch() });
    expect(await twinbank(['restore', backup], { env: server.env })).toMatchObject({ status: 0 });
    await server.start();
    // Some boards report before the revert, and some only after it.
    await scene.reports();
    await scene.control('revert');
    await scene.reaches('reverted');
    for (const device of scene.devices) device.offline = false;
    await scene.flashShows({ '1.0': 10 });
  });
});

test('a verdict that no worker has renewed is shown as overdue, until one does', async () => {
  const server = new Server({ DATABASE_URL: await newDatabase() }).withTestClock();
  await withServer(server, async (given) => {
    const scene = await given({ devices: 2 });
    await scene.rollOut('1.0', { soakSeconds: 600 });
    await scene.reaches({ counts: { soaking: 2 }, verdict: { overdue: false } });
    const restartAs = async (role) => {
      await server.stop();
      server.env.TWINBANK_ROLE = role;
      await server.start();
    };
    await restartAs('api');
    await scene.device(scene.devices[0], 'update', { labels: { site: 'north' } });
    const { verdict } = await eventually(
      async () => {
        server.clock.skip(5);
        const rollout = await scene.rollout();
        expect(rollout).toMatchObject({ verdict: { overdue: true }, alarm: expect.stringContaining('overdue') });
        return rollout;
      },
      undefined,
      500,
    );
    for (const command of [
      ['fleet'],
      ['rollout', 'show', scene.id],
      ['release', 'show', '--model', scene.model, '--version', '1.0'],
    ])
      expect((await server.cli(...command)).stdout).toContain('overdue');

    await restartAs('all');
    // The worker counts the change first, and evaluates the rollout a moment later.
    await eventually(async () => {
      const renewed = await scene.reaches({ verdict: { overdue: false }, alarm: null });
      expect(renewed.verdict.judgedAt > verdict.judgedAt).toBe(true);
    });
  });
});

test('a backup restores though it was taken before the latest devices were counted', async () => {
  // With no worker, the imported devices stay noted as changed.
  const server = new Server({ DATABASE_URL: await newDatabase(), TWINBANK_ROLE: 'api' });
  const backup = join(scratch(), 'backup');
  await withServer(server, async () => {
    const { model } = await givenModel(server);
    await server.call(api.inventory.import, {
      body: Buffer.from(`serial,model\na,${model}\nb,${model}\nc,${model}\n`),
    });
    expect(await twinbank(['backup', backup], { env: server.env })).toMatchObject({ status: 0 });
    expect(await server.query('SELECT DISTINCT device_id FROM changed_devices')).toHaveLength(3);
  });

  const restored = new Server({ DATABASE_URL: await newDatabase(), TWINBANK_ROLE: 'api' });
  expect(await twinbank(['restore', backup], { env: restored.env })).toMatchObject({ status: 0, stderr: '' });
  await withServer(restored, async () => {
    await restored.call(api.devices.fleet);
    expect(await restored.query('SELECT sum(count)::int AS devices FROM tallies')).toEqual([{ devices: 3 }]);
    await expectCountsRight(restored);
  });
});

test('old records and unused files are removed; the audit log, rollout timelines and used blobs stay', async () => {
  const server = new Server({ DATABASE_URL: await newDatabase() });
  await withServer(server, async (given) => {
    const scene = await given({ devices: 1, running: '1.0' });
    await scene.fleet.stop();
    const [{ id }] = await server.query('SELECT id FROM tenants');
    const { files } = await server.call(api.releases.get, { params: { model: scene.model, version: '1.0' } });
    const [used, unused, abandoned] = [
      `blobs/${id}/${files[0].sha256}`,
      `blobs/${id}/${'0'.repeat(64)}`,
      'uploads/release-x',
    ].map((name) => join(server.env.TWINBANK_DATA_DIR, name));
    writeFileSync(unused, 'x');
    mkdirSync(abandoned);
    for (const path of [used, unused, abandoned]) utimesSync(path, 0, 0);
    await server.query(
      "UPDATE events SET at = at - interval '91 days'; UPDATE audit_log SET at = at - interval '91 days'",
    );
    const audited = await server.client.all(api.auditLog.list);
    await server.stop();
    await server.start();
    await eventually(async () => {
      expect([used, unused, abandoned].map(existsSync)).toEqual([true, false, false]);
      expect((await scene.timeline(true)).map(({ type }) => type.split('.')[0])).toEqual(Array(4).fill('rollout'));
    });
    expect(await server.client.all(api.auditLog.list)).toEqual(audited);
  });
});

test('under overload, idle devices are told to come back and one that is updating is served', async () => {
  const server = new Server({ DATABASE_URL: await newDatabase(), TWINBANK_MAX_CHECK_INS: '2' });
  await withServer(server, async () => {
    const { model, enrollmentToken, upload } = await givenModel(server);
    const [urgent, ...idle] = await Promise.all(
      Array.from({ length: 6 }, () => new ManualDevice(server.url, enrollmentToken).signIn()),
    );
    await Promise.all([
      upload('1.0'),
      server.call(api.groups.create, { body: { name: 'one', devices: [urgent.serial] } }),
    ]);
    await server.call(api.rollouts.start, { body: { model, release: '1.0', group: 'one' } });
    const busy = await urgent.checkIn();

    const scrape = async () => (await server.client.send(api.system.metrics)).text();
    // Requests pile up behind a locked table, as they would behind a slow database.
    const holder = new pg.Client(server.env.DATABASE_URL);
    await holder.connect();
    await holder.query('BEGIN; LOCK presence');
    const answering = Promise.allSettled([...idle, urgent].map((device) => device.checkIn()));
    await eventually(async () => expect(await scrape()).toContain('twinbank_check_ins_under_way 6')).finally(() =>
      holder.end(),
    );
    const answers = await answering;
    expect(answers.at(-1)).toMatchObject({ value: { order: expect.any(String) } });
    const shed = answers.filter(({ reason }) => reason?.problem.status === 503 && reason.retryAfterSeconds >= 30);
    expect(shed.length).toBeGreaterThanOrEqual(3);
    expect(busy.pollSeconds).toBeLessThanOrEqual(15);

    expect(await scrape()).toContain(`twinbank_check_ins_total{result="shed"} ${shed.length}`);
  });
});
