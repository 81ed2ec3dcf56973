import { expect, test } from '@jest/globals';
import { api } from '../../src/protocol/api/index.ts';
import { expectSound, useBrowser } from '../support/browser.ts';
import { eventually } from '../support/processes.ts';
import { ADMIN_TOKEN } from '../support/server.ts';
import { LONG, useServer, versionOf } from '../support/stage.ts';

// What a chart says is compared with what the simulated boards did.

const stage = useServer(() => ({ TWINBANK_POLL_SECONDS: String(LONG) }));
const newPage = useBrowser();

const POLICY = { soakSeconds: 400, watchSeconds: 100 * LONG };
const HOSTILE = '<img src=x onerror=alert(1)> | *modem*';
const runs = (device) => versionOf(device.board.runningFirmware);
const explain = ({ id }) => stage.server.call(api.explanations.get, { params: { id } });
const inWords = ({ affected, devices }) => `${affected} of ${devices}`;
const sidesOf = ({ onRelease, offRelease }) => [onRelease, offRelease].map(inWords);

/** Waits until the chart's present span has these counts, on the release and off it. */
const chartShows = (scene, name, ...sides) =>
  eventually(async () => {
    const { spans } = (await explain(scene)).charts.find((chart) => chart.name === name);
    expect(sidesOf(spans.at(-1))).toEqual(sides);
  });

test('a symptom comes, goes and comes again, in the API, the CLI, the reports and the console', async () => {
  const scene = await stage.givenFleet({ devices: 8, running: '1.0' });
  const [canary, ...others] = scene.devices;
  let illOnRelease = () => false;
  for (const device of scene.devices)
    device.checksOf = () => ({ [HOSTILE]: !(runs(device) === '2.0' && illOnRelease(device)), old: device !== canary });
  await scene.isHeard();
  await scene.rollOut('2.0', { ...POLICY, waves: ['100%'] });
  await scene.flashShows({ '2.0 in trial': 8 });
  illOnRelease = (device) => device === others[0];
  await scene.timePassesUntil(async ({ counts }) => {
    await scene.isEvaluated();
    expect(counts.quarantined).toBe(1);
  });
  await chartShows(scene, HOSTILE, '0 of 7', '0 of 1');

  const { charts } = await explain(scene);
  const tries = others[0].orders.filter(({ kind }) => kind === 'update').length;
  const course = charts[0].spans.map(({ onRelease }) => onRelease.affected).join('');
  expect([charts.map(({ name }) => name), tries, course]).toEqual([
    [HOSTILE],
    2,
    expect.stringMatching(/^0+1+0+1+0+$/),
  ]);
  for (const { onRelease, offRelease } of charts[0].spans)
    expect([onRelease.devices + offRelease.devices, offRelease.affected]).toEqual([8, 0]);

  const cli = async (...flags) => (await stage.server.cli('rollout', 'explain', scene.id, ...flags)).stdout;
  expect(await cli()).toMatch(/:\d\d +█+ 1 of 8 +0 of 0\n[^]*:\d\d +0 of 7 +0 of 1\n[^]*:\d\d +█+ 1 of 8 +0 of 0\n/);
  expect(await cli('--format', 'markdown')).toMatch(/### Devices that failed the check \\<img[^]*\| █+ 1 of 8 \|/);
  expect(await cli('--format', 'html')).toMatch(/<h3>Devices that failed the check &#60;img[^]*<td>█+ 1 of 8</);

  for (const [path, width] of [
    ['', 1360],
    ['/explanation', 375],
  ]) {
    const page = await newPage({ viewport: { width, height: 900 } });
    await page.goto(`${stage.server.url}/#/rollouts/${scene.id}${path}?token=${ADMIN_TOKEN}`);
    await page.getByText(`Devices that failed the check ${HOSTILE}.`).waitFor();
    await page.getByText('The counts').click();
    expect(await page.getByRole('group', { name: 'The counts' }).textContent()).toMatch(/1 of 8.*0 of 7.*1 of 8/);
    await expectSound(page);
    await page.close();
  }
});

test('an outage shows on both sides, and so does its end', async () => {
  const scene = await stage.givenFleet({ devices: 8, running: '1.0' });
  let up = true;
  for (const device of scene.devices) device.checksOf = () => ({ backend: up });
  await scene.isHeard();
  await scene.rollOut('2.0', { ...POLICY, waves: [5], approveWaves: [2] });
  await scene.timePassesUntil('awaiting-approval');
  await scene.flashShows({ '1.0': 3, '2.0': 5 });
  up = false;
  await scene.isHeard();
  const [on, off] = ['2.0', '1.0'].map((version) => scene.devices.filter((device) => runs(device) === version).length);
  await chartShows(scene, 'backend', `${on} of ${on}`, `${off} of ${off}`);
  up = true;
  await scene.timePassesUntilFlashShows({ '1.0': 3, '2.0': 5 });
  await chartShows(scene, 'backend', '0 of 5', '0 of 3');
});

test.each([
  ['fails-health', 'services'],
  ['does-not-boot', 'fell-back'],
  ['reboot-loop', 'reboot-loop'],
  ['cuts-network', 'cut-off'],
])('a release that %s is charted until its devices are back', async (fault, name) => {
  const scene = await stage.givenFleet({ devices: 8, running: '1.0' });
  scene.withFault('2.0', fault);
  await scene.rollOut('2.0', POLICY);
  await scene.timePassesUntil('reverted');
  expect(scene.flash()).toEqual({ '1.0': 8 });
  await chartShows(scene, name, '0 of 0', '0 of 8');
  const [{ spans, ...chart }] = (await explain(scene)).charts;
  const most = (side) => Math.max(...spans.map((span) => span[side].affected));
  expect([chart.name, most('onRelease') > 0, most('offRelease')]).toEqual([name, true, 0]);
  expect(most('onRelease')).toBeLessThanOrEqual(scene.updated().length);
});

test('boards that a release has silenced stay on it, and a rollout with no charts is still explained', async () => {
  const scene = await stage.givenFleet({ devices: 8, running: '1.0' });
  scene.withFault('2.0', 'goes-silent');
  await scene.rollOut('2.0', POLICY);
  await scene.flashShows({ '1.0': 3, '2.0 in trial': 5 });
  await scene.timePassesUntil('reverted');
  await chartShows(scene, 'silent', '5 of 5', '0 of 3');

  await stage.server.query('DELETE FROM symptom_charts WHERE rollout_id = $1', [scene.id]);
  await scene.isEvaluated();
  expect(await explain(scene)).toMatchObject({ charts: [], symptoms: [{ name: 'silent', devices: 5 }] });
  expect((await stage.server.cli('rollout', 'explain', scene.id)).stdout).not.toContain('over time');
});
