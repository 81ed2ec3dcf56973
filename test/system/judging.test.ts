import { expect, test } from '@jest/globals';
import { api } from '../../src/protocol/api/index.ts';
import { eventually } from '../support/processes.ts';
import { ManualDevice } from '../support/protocol.ts';
import { LONG, useServer } from '../support/stage.ts';

// With so slow a poll, no board counts as offline on a busy machine.
const { givenFleet } = useServer(() => ({ TWINBANK_POLL_SECONDS: String(LONG) }));

const attributesOf = (board) => ({
  site: ['north', 'south', 'east'][board % 3],
  hardwareRevision: board % 10 === 9 ? 'C' : 'A',
});
const updatedDevices = (scene) => scene.devices.filter(({ orders }) => orders.length > 0);

test.concurrent('a fault on one hardware revision is named', async () => {
  const scene = await givenFleet({ devices: 40, running: '1.0', attributesOf });
  scene.withFault('2.0', 'fails-health', { on: (board) => board % 10 === 9 });
  await scene.rollOut('2.0', { waves: [30], soakSeconds: LONG, warmUpSeconds: 0, judge: 'controls' });
  await eventually(async () =>
    expect((await scene.rollout()).verdict.confinedTo).toEqual({ attribute: 'hardwareRevision', value: 'C' }),
  );
});

test.concurrent('a check that fails across the fleet is not blamed on the release', async () => {
  const scene = await givenFleet({ devices: 20, running: '1.0' });
  await scene.rollOut('2.0', { approveWaves: [2] });
  await scene.flashShows({ '1.0': 15, '2.0': 5 });
  await scene.reaches('awaiting-approval');
  for (const device of scene.devices) if (device.orders.length === 0) device.health.checks = { backend: false };
  await scene.reaches({ verdict: { controls: { failed: 15 } } });
  for (const device of updatedDevices(scene)) device.health.checks = { backend: false };
  const { verdict } = await scene.reaches({ verdict: { updated: { failed: 5 }, controls: { failed: 15 } } });
  expect([verdict.outcome, (await scene.rollout()).state]).toEqual(['inconclusive', 'awaiting-approval']);
});

test.concurrent.each([
  ['passes its limit', { name: 'temperature', max: 60 }, /failed/],
  ['rises more than the controls do', { name: 'temperature', maxRise: 5 }, /temperature rose by more than 5/],
])('a metric that %s reverts the release', async (_, rule, sentence) => {
  const scene = await givenFleet({ devices: 16, running: '1.0' });
  for (const device of scene.devices) {
    Object.defineProperty(device.health, 'metrics', {
      get: () => ({ temperature: device.board.runningFirmware[0].version === 11 ? 70 : 50 }),
    });
  }
  await scene.isHeard();
  await scene.rollOut('2.0', { metrics: [rule] });
  expect((await scene.reaches('reverted')).verdict.sentence).toMatch(sentence);
  await scene.flashShows({ '1.0': 16 });
});

test.concurrent('a metric that rises on the controls too does not', async () => {
  const scene = await givenFleet({ devices: 16 });
  const warmTo = async (temperature) => {
    for (const device of scene.devices) device.health.metrics = { temperature };
    await scene.isHeard();
  };
  await warmTo(50);
  await scene.rollOut('1.0', { waves: [12], approveWaves: [1, 2], metrics: [{ name: 'temperature', maxRise: 5 }] });
  await scene.reaches('awaiting-approval');
  await warmTo(70);
  await scene.control('approve');
  await scene.reaches({ state: 'awaiting-approval', wave: 1, verdict: { outcome: 'pass' } });
});

test.concurrent.each([
  [600, 'reverted', '1.0'],
  [0, 'completed', '2.0'],
])('with a watch of %i s, a fault after completion leaves the rollout %s', async (watchSeconds, state, version) => {
  const scene = await givenFleet({ devices: 5, running: '1.0' });
  await scene.rollOut('2.0', { watchSeconds });
  await scene.reaches('completed');
  scene.withFault('2.0', 'fails-late');
  await scene.reports(8);
  await scene.reaches(state);
  expect(scene.flash()).toEqual({ [version]: 5 });
});

test.concurrent(
  'a control is any device that has reported and is not changing, whichever rollout it waits for',
  async () => {
    const scene = await givenFleet({
      devices: 7,
      attributesOf: (board) => ({ team: ['a', 'a', 'b', 'b'][board] ?? 'c' }),
    });
    await new ManualDevice(scene.server.url, scene.fleet.options.enrollmentToken).enroll();
    const rollOutTo = async (team, release) => {
      const group = `${scene.model}-${team}`;
      await scene.server.call(api.groups.create, { body: { name: group, filter: [{ key: 'team', values: [team] }] } });
      await scene.rollOut(release, { waves: [1], soakSeconds: 600 }, { group });
    };
    await rollOutTo('a', '1.0');
    await rollOutTo('b', '2.0');
    await scene.flashShows({ factory: 5, '1.0 in trial': 1, '2.0 in trial': 1 });
    await scene.reaches({ verdict: { updated: { devices: 1 }, controls: { devices: 5 } } });
  },
);
