import { expect, test } from '@jest/globals';
import { LONG, useServer } from '../support/stage.ts';

// Devices that are away, or go away, for reasons that are not the release's.

// With so slow a poll, a board that has missed a deadline does not yet count as offline.
const { givenFleet } = useServer(() => ({ TWINBANK_POLL_SECONDS: String(LONG) }));

const SITES = ['north', 'south', 'east'];
const attributesOf = (board) => ({ site: SITES[board % 3], hardwareRevision: board % 10 === 9 ? 'C' : 'A' });
const updatedDevices = (scene) => scene.devices.filter(({ orders }) => orders.length > 0);

test('canaries are online, and cover every site and revision', async () => {
  const scene = await givenFleet({ devices: 20, attributesOf });
  await scene.disconnect(scene.devices.slice(0, 9));
  await scene.timePasses(12);
  await scene.rollOut('1.0', { soakSeconds: 600 });
  await scene.flashShows({ factory: 15, '1.0 in trial': 5 });
  const canaries = updatedDevices(scene).map(({ options }) => attributesOf(options.number));
  expect(new Set(canaries.flatMap(Object.values))).toEqual(new Set([...SITES, 'A', 'C']));
});

test('a canary that does not come gives its place to another, and follows when it is back', async () => {
  const scene = await givenFleet({ devices: 8, attributesOf: (board) => ({ site: board === 0 ? 'alone' : 'main' }) });
  await scene.disconnect([scene.devices[0]]);
  await scene.rollOut('1.0', { deadlineSeconds: LONG });
  await scene.reaches({ counts: { offered: 1, soaked: 4 } });
  await scene.timePasses(LONG);
  await scene.reaches({ state: 'completed', counts: { accepted: 7, pending: 1 } });
  scene.devices[0].offline = false;
  await scene.flashShows({ '1.0': 8 });
});

test('a site outage pauses a good release, which goes on by itself afterwards', async () => {
  const scene = await givenFleet({ devices: 18, attributesOf });
  await scene.rollOut('1.0', { waves: [9], soakSeconds: LONG, deadlineSeconds: LONG });
  await scene.flashShows({ factory: 9, '1.0 in trial': 9 });
  const north = scene.devices.filter(({ options }) => options.number % 3 === 0);
  await scene.reaches({ counts: { soaking: 9 } });
  await scene.disconnect(north);
  await scene.timePasses(LONG);
  const { reason } = await scene.reaches({ state: 'paused', hold: 'inconclusive' });
  expect(reason).toMatch(/may be an outage. Offline as a whole: site north/);
  for (const device of north) device.offline = false;
  await scene.flashShows({ '1.0': 9, '1.0 in trial': 9 });
  await scene.timePasses(LONG);
  await scene.reaches('completed');
  expect(scene.flash()).toEqual({ '1.0': 18 });
});

test('a healthy device whose trial ran out through power cycles is tried again, and is not counted', async () => {
  const scene = await givenFleet({ devices: 1, running: '1.0' });
  await scene.rollOut('2.0', { soakSeconds: LONG });
  await scene.reaches({ counts: { soaking: 1 } });
  await scene.powerCycle(scene.devices, 4);
  expect(scene.flash()).toEqual({ '1.0': 1 });
  await scene.flashShows({ '2.0 in trial': 1 });
  await scene.timePasses(LONG);
  await scene.reaches({ state: 'completed', failures: [] });
  expect(scene.flash()).toEqual({ '2.0': 1 });
});

test('devices that are deleted or revoked in mid-wave are not taken for silent', async () => {
  const scene = await givenFleet({ devices: 12 });
  await scene.rollOut('1.0', { soakSeconds: LONG, deadlineSeconds: LONG });
  await scene.flashShows({ factory: 7, '1.0 in trial': 5 });
  for (const [index, device] of updatedDevices(scene).slice(0, 4).entries()) {
    await scene.disconnect([device]);
    await scene.device(device, index % 2 ? 'remove' : 'revoke');
  }
  await scene.flashShows({ factory: 3, '1.0 in trial': 9 });
  await scene.timePasses(LONG);
  await scene.flashShows({ '1.0': 5, '1.0 in trial': 7 });
  await scene.timePasses(LONG);
  await scene.reaches({ state: 'completed', verdict: { updated: { devices: 8, silent: 0 } } });
});

test('boards whose download outlasts the deadline are not silent, and those that then go silent are', async () => {
  const scene = await givenFleet({ devices: 12 });
  scene.withFault('1.0', 'goes-silent');
  let mayDownload;
  const linkIsFree = new Promise((resolve) => (mayDownload = resolve));
  for (const device of scene.devices) {
    const download = device.link.download.bind(device.link);
    device.link.download = async (file) => {
      device.unreachable = true;
      await linkIsFree;
      return download(file).finally(() => (device.unreachable = false));
    };
  }
  await scene.rollOut('1.0', { soakSeconds: LONG, deadlineSeconds: LONG });
  await scene.reaches({ counts: { installing: 5 } });
  await scene.timePasses(2 * LONG);
  await scene.isEvaluated();
  const waiting = await scene.rollout().finally(mayDownload);
  expect(waiting).toMatchObject({
    state: 'running',
    verdict: { sentence: expect.stringMatching(/5 devices to download/) },
  });

  await scene.flashShows({ factory: 7, '1.0 in trial': 5 });
  await scene.isEvaluated();
  expect(await scene.rollout()).toMatchObject({ state: 'running', verdict: { updated: { silent: 0 } } });
  await scene.timePassesUntil({ verdict: { outcome: 'fail', updated: { silent: 5 } } });
});
