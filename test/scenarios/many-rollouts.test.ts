import { rmSync } from 'node:fs';
import { join } from 'node:path';
import { expect, test } from '@jest/globals';
import { api } from '../../src/protocol/api/index.ts';
import { Vendor, formOf } from '../../src/simulator/vendor.ts';
import { IMAGE_TYPES } from '../support/fixtures.ts';
import { eventually } from '../support/processes.ts';
import { refusal } from '../support/server.ts';
import { LONG, RELEASES, useServer } from '../support/stage.ts';

// The stories of many rollouts are told in test/fleet-histories. These are the parts that need the command line, the
// file store or a worker of its own.

const { givenFleet } = useServer();

/** Half of the boards are in each of two groups, whose names `scene.groups` holds. */
async function givenTwoCustomers(devices) {
  const customerOf = (board) => ({ customer: board % 2 === 0 ? 'north' : 'south' });
  const scene = await givenFleet({ devices, running: '1.0', attributesOf: customerOf });
  scene.groups = [];
  for (const customer of ['north', 'south']) {
    const body = { name: `${scene.model}-${customer}`, filter: [{ key: 'customer', values: [customer] }] };
    scene.groups.push((await scene.server.call(api.groups.create, { body })).name);
  }
  return scene;
}

const release = ({ server, model }, version, verb = 'get') =>
  server.call(api.releases[verb], { params: { model, version } });

async function succeeds({ server }, ...args) {
  const { status, stdout, stderr } = await server.cli(...args);
  expect({ status, stderr: status === 0 ? '' : stderr }).toEqual({ status: 0, stderr: '' });
  return stdout;
}

test.concurrent('a release shows who runs it over all its rollouts, and its recall is one audit entry', async () => {
  const scene = await givenTwoCustomers(4);
  for (const group of scene.groups) {
    await scene.rollOut('2.0', { watchSeconds: 0 }, { group });
    await scene.reaches({ settled: true });
  }
  const shown = await release(scene, '2.0');
  expect(shown).toMatchObject({
    devices: { running: 4, onTrial: 0, underWatch: 0 },
    verdict: { outcome: 'pass', updated: { devices: 4 }, overdue: false },
  });
  expect(await release(scene, '2.0', 'recallPaths')).toMatchObject({ rollBack: 4, noWayBack: 0 });

  await succeeds(scene, 'release', 'recall', '--model', scene.model, '--version', '2.0', '--reason', 'a flaw', '--yes');
  await scene.flashShows({ '1.0': 4 });
  expect(await release(scene, '2.0')).toMatchObject({
    takesBack: 'all',
    blockedReason: expect.stringContaining('a flaw'),
  });
  const entries = await scene.server.query(
    "SELECT detail FROM audit_log WHERE action IN ('release.recall', 'rollout.revert') AND detail::text LIKE '%a flaw%'",
  );
  expect(entries.map(({ detail }) => detail.rollouts.toSorted())).toEqual([
    shown.rollouts.map(({ number }) => number).toSorted(),
  ]);
});

test.concurrent('an overlap is refused unless it supersedes, and then names its successor', async () => {
  const scene = await givenFleet({ devices: 2, running: '1.0' });
  const { id, number } = await scene.rollOut('2.0', { soakSeconds: LONG });
  await scene.flashShows({ '2.0 in trial': 2 });
  expect(await refusal(scene.rollOut('3.0'))).toMatchObject({
    status: 409,
    detail: expect.stringContaining('supersede'),
  });
  const body = { model: scene.model, release: '3.0', supersede: true };
  expect((await scene.server.call(api.rollouts.preflight, { body })).overlaps).toEqual([
    { id, number, release: '2.0', devices: 2 },
  ]);

  const start = [
    'rollout',
    'start',
    '--model',
    scene.model,
    '--release',
    '3.0',
    '--soak',
    '1s',
    '--supersede',
    '--yes',
    '--json',
  ];
  const hotfix = JSON.parse(await succeeds(scene, ...start));
  await scene.flashShows({ '3.0': 2 });
  await scene.reaches({ state: 'cancelled', supersededBy: hotfix.id });
  expect(scene.paths()).toEqual({ 'update revert update accept': 2 });
});

test.concurrent('a revert by hand pauses the other rollouts of the release, unless it lays no blame', async () => {
  const scene = await givenTwoCustomers(4);
  const [north, south] = scene.groups;
  const other = await scene.rollOut('2.0', { soakSeconds: LONG }, { group: south });
  const first = await scene.rollOut('2.0', { soakSeconds: LONG }, { group: north });
  await scene.flashShows({ '2.0 in trial': 4 });
  await succeeds(scene, 'rollout', 'revert', first.id, '--no-block', '--yes');
  await scene.reaches('reverted');
  await scene.reports();
  expect([scene.flash(), (await release(scene, '2.0')).blockedReason]).toEqual([{ '1.0': 2, '2.0 in trial': 2 }, null]);

  await scene.rollOut('2.0', { soakSeconds: LONG }, { group: north });
  await scene.flashShows({ '2.0 in trial': 4 });
  await scene.control('revert');
  await scene.flashShows({ '1.0': 4 });
  scene.id = other.id;
  await scene.reaches({ state: 'paused', reason: expect.stringContaining('2.0 is blocked') });
  expect((await refusal(scene.control('resume'))).status).toBe(409);
  await release(scene, '2.0', 'clear');
  await scene.flashShows({ '1.0': 2, '2.0 in trial': 2 });
});

test.concurrent('a block follows the firmware past a deletion, under another version and signature', async () => {
  const scene = await givenFleet({ devices: 1, running: '1.0' });
  const { server, model } = scene;
  await scene.rollOut('3.0', { soakSeconds: LONG });
  await scene.flashShows({ '3.0 in trial': 1 });
  await scene.control('revert');
  await scene.reaches('reverted');
  await release(scene, '3.0', 'remove');

  const other = new Vendor(IMAGE_TYPES, 'Another signer');
  const body = { certificates: [other.signer.certificate.toString()] };
  await server.call(api.models.trust, { params: { model }, body });
  const { files } = other.build('3.0', 13);
  const again = await server.call(api.releases.upload, {
    params: { model },
    query: { version: '3.1' },
    body: formOf(files),
  });
  expect(again.blockedReason).toContain('3.0');
  expect((await refusal(scene.rollOut('3.1'))).detail).toContain('blocked');
});

test.concurrent('each change of firmware is recorded with its cause, and the record outlives the device', async () => {
  const scene = await givenFleet({ devices: 1, running: '1.0' });
  const { number } = await scene.rollOut('2.0');
  await scene.reaches('completed');
  await scene.control('revert');
  await scene.reaches('reverted');
  await scene.disconnect(scene.devices);
  await scene.device(scene.devices[0], 'remove');
  const installs = await scene.server.query(
    'SELECT version, cause, rollout_number FROM installs WHERE model = $1 ORDER BY id',
    [scene.model],
  );
  expect(installs).toMatchObject([
    { version: null, cause: 'found' },
    { version: '1.0', cause: 'rollout' },
    { version: '2.0', cause: 'rollout', rollout_number: number },
    { version: '1.0', cause: 'way-back', rollout_number: number },
  ]);
});

test('paused and completed rollouts are not evaluated while nothing changes', async () => {
  const scene = await givenTwoCustomers(4);
  const [north, south] = scene.groups;
  await scene.rollOut('2.0', { soakSeconds: LONG }, { group: north });
  await scene.timePassesUntil('completed');
  await scene.rollOut('3.0', { soakSeconds: LONG, waves: [1], approveWaves: [2] }, { group: south });
  await scene.timePassesUntil('awaiting-approval');
  await scene.control('pause');
  const rows = () =>
    scene.server.query(
      'SELECT r.xmin::text FROM rollouts r JOIN models m ON m.id = model_id WHERE m.name = $1 ORDER BY number',
      [scene.model],
    );
  await eventually(async () => {
    const before = await rows();
    await scene.reports(8);
    expect(await rows()).toEqual(before);
  });
});

test('devices whose way back is missing from the store are listed, and go back once it is there', async () => {
  const scene = await givenFleet({ devices: 2, running: '1.0' });
  const { server } = scene;
  await scene.rollOut('2.0');
  await scene.reaches('completed');
  const [{ id: tenant }] = await server.query('SELECT id FROM tenants');
  const [file] = (await release(scene, '1.0')).files;
  const path = join(server.env.TWINBANK_DATA_DIR, 'blobs', tenant, file.sha256);
  // The server holds the capsules that it has sent lately in memory.
  await server.stop();
  rmSync(path);
  await server.start();

  await scene.control('revert');
  await scene.reaches({ state: 'reverted', needAPerson: 2 });
  expect(await scene.device(scene.devices[0])).toMatchObject({
    attention: 'stranded',
    attentionReason: expect.stringMatching(/of 1.0 is missing from the store.*Upload that release again/),
  });
  const body = formOf(RELEASES['1.0'].files);
  await server.call(api.releases.upload, { params: { model: scene.model }, query: { version: '1.0' }, body });
  await scene.flashShows({ '1.0': 2 });
  await scene.reaches({ state: 'reverted', needAPerson: 0 });
  // The failed downloads are in its log.
  await server.stop();
  await server.start();
});

test('a symptom that a later release cures is evidence against the one under watch', async () => {
  const attributesOf = (board) => ({ customer: board % 2 === 0 ? 'north' : 'south' });
  // They come from the factory, so none can go back as a probe.
  const scene = await givenFleet({ devices: 16, attributesOf });
  const body = { name: `${scene.model}-north`, filter: [{ key: 'customer', values: ['north'] }] };
  await scene.server.call(api.groups.create, { body });
  const policy = { waves: ['100%'], warmUpSeconds: LONG / 2, watchSeconds: 100 * LONG };
  const first = await scene.rollOut('1.0', policy);
  await scene.reaches('completed');
  await scene.rollOut('2.0', policy, { group: body.name });
  await scene.reaches('completed');

  scene.id = first.id;
  scene.withFault('1.0', 'fails-health');
  await scene.timePassesUntil({
    verdict: { outcome: 'fail', sentence: expect.stringMatching(/[78] of 8 .* against 0 of 8/) },
  });
  expect(scene.flash()).toEqual({ '1.0': 8, '2.0': 8 });
});
