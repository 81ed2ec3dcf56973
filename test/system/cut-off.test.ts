import { expect, test } from '@jest/globals';
import { api } from '../../src/protocol/api/index.ts';
import { eventually } from '../support/processes.ts';
import { useServer } from '../support/stage.ts';

const { givenFleet } = useServer();

const CONFIRMED = { soakSeconds: 600, confirmWithinSeconds: 8 };
const LEGACY = { uboot: '2023.01', metadataVersion: 1 };

test.concurrent.each([
  ['current U-Boot', {}],
  ['U-Boot 2023.01', LEGACY],
])('on %s, a release that cuts the network stops at five boards, which come home by themselves', async (_, board) => {
  const scene = await givenFleet({ devices: 12, running: '1.0', board });
  scene.withFault('2.0', 'cuts-network');
  await scene.rollOut('2.0', CONFIRMED);
  const { failures } = await scene.reaches('reverted');
  await scene.flashShows({ '1.0': 12 });
  expect(scene.paths().nothing).toBe(7);
  expect(failures[0].cause).toBe('cut-off');
  expect((await scene.timeline(true)).find(({ type }) => type === 'device.cut-off').message).toMatch(
    /could not reach the server for \d+ s, and reverted by itself/,
  );
});

test.concurrent('boards that go back while nobody can reach the server use no attempt, and finish later', async () => {
  const scene = await givenFleet({ devices: 3, running: '1.0' });
  await scene.rollOut('2.0', { soakSeconds: 6, confirmWithinSeconds: 4, maxAttempts: 1 });
  await scene.flashShows({ '2.0 in trial': 3 });
  for (const device of scene.devices) device.unreachable = true;
  await scene.flashShows({ '1.0': 3 });
  for (const device of scene.devices) device.unreachable = false;
  await scene.reaches({ state: 'completed', failures: [] });
  expect(scene.flash()).toEqual({ '2.0': 3 });
  const members = await scene.server.client.all(api.rollouts.members, { params: { id: scene.id } });
  expect(members.map(({ attempts }) => attempts)).toEqual([1, 1, 1]);
});

test.concurrent('boards that lose the network after their accept go back to the earlier release', async () => {
  const scene = await givenFleet({ devices: 3, running: '1.0' });
  scene.withFault('2.0', 'cuts-network', { onceAccepted: true });
  await scene.rollOut('2.0', { returnAfterSeconds: 4 });
  await scene.reaches('reverted');
  await scene.flashShows({ '1.0': 3 });
  expect(scene.devices.map(({ unaided }) => unaided[0])).toEqual(['install', 'install', 'install']);
});

test.concurrent(
  'a board that cannot reach the server on its earlier release either returns to the new one',
  async () => {
    const scene = await givenFleet({ devices: 1, running: '1.0' });
    const [device] = scene.devices;
    await scene.rollOut('2.0', { returnAfterSeconds: 8, confirmWithinSeconds: 8 });
    await scene.reaches('completed');
    device.unreachable = true;
    await eventually(() => expect(device.unaided).toEqual(['install', 'revert']));
    device.unreachable = false;
    await scene.reports();
    expect(scene.flash()).toEqual({ '2.0': 1 });
    expect(await scene.rollout()).toMatchObject({ state: 'completed', failures: [] });
  },
);

test.concurrent('the preflight counts the boards whose agent cannot come back, and they take the release', async () => {
  const scene = await givenFleet({ devices: 2, terse: true });
  scene.fleet.options.terse = false;
  await scene.fleet.add(1);
  const preflight = await scene.server.call(api.rollouts.preflight, { body: { model: scene.model, release: '1.0' } });
  expect(preflight).toMatchObject({ unprotected: 2, warnings: [expect.stringMatching(/^2 devices cannot come back/)] });
  await scene.rollOut('1.0');
  await scene.flashShows({ '1.0': 3 });
});
