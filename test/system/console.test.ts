import { readFile } from 'node:fs/promises';
import { expect, test } from '@jest/globals';
import { api } from '../../src/protocol/api/index.ts';
import { DEFAULT_SPEC } from '../../src/simulator/board/spec.ts';
import { Fleet } from '../../src/simulator/fleet.ts';
import { expectSound, useBrowser } from '../support/browser.ts';
import { capsule, fixture, IMAGE_TYPES, RECORDED } from '../support/fixtures.ts';
import { ADMIN_TOKEN } from '../support/server.ts';
import { LONG, trusted, useServer, versionOf } from '../support/stage.ts';

const stage = useServer();
const newPage = useBrowser();
const HOSTILE = '<img src=x onerror=alert(1)>';

const button = (within, name) => within.getByRole('button', { name, exact: true });
const goTo = (page, name) => page.getByRole('navigation').getByRole('link', { name, exact: true }).click();

async function drop(page, files) {
  const dataTransfer = await page.evaluateHandle(
    (given) => {
      const transfer = new globalThis.DataTransfer();
      for (const { name, bytes } of given) transfer.items.add(new File([new Uint8Array(bytes)], name));
      return transfer;
    },
    files.map(({ name, bytes }) => ({ name, bytes: [...bytes] })),
  );
  await page.locator('.dropzone').dispatchEvent('drop', { dataTransfer });
}

async function upload(page, version, files) {
  await goTo(page, 'Releases');
  await page.getByLabel('Version').fill(version);
  await page.getByRole('option', { name: 'gw' }).waitFor({ state: 'attached' });
  await drop(page, files);
  await button(page, 'Upload').click();
}

async function rollOut(page) {
  await page.getByText('Signer expires').first().waitFor();
  await page.getByRole('link', { name: 'New rollout' }).click();
  await page.getByLabel('Soak, in minutes').fill('0.03');
  await page.getByText('8 devices can take the release.').waitFor();
  await button(page, 'Start rollout').click();
}

test('a newcomer signs in, adds a model, enrolls boards, uploads, rolls out, and watches an automatic revert', async () => {
  const page = await newPage();
  const dialog = page.getByRole('dialog');
  await page.goto(stage.server.url);
  await page.getByLabel('API token').fill('wrong');
  await page.keyboard.press('Enter');
  await page.getByRole('alert').getByText('not known here').waitFor();
  await expectSound(page);
  await page.getByLabel('API token').fill(ADMIN_TOKEN);
  await page.keyboard.press('Enter');

  await page.getByRole('link', { name: '1. Add a model' }).waitFor();
  await expectSound(page);
  expect(await page.evaluate('document.cookie + JSON.stringify(localStorage)')).not.toMatch(/tbs?_/);
  await page.getByRole('link', { name: '1. Add a model' }).click();
  await button(page, 'New model').click();
  await dialog.getByLabel('Name').fill('gw');
  await dialog.getByLabel('Image types').fill(IMAGE_TYPES.join('\n'));
  await dialog.getByLabel('Certificates').setInputFiles(fixture('certs/rsa2048.crt'));
  await expectSound(page);
  await button(dialog, 'Create').click();
  await page.getByRole('heading', { name: 'gw' }).waitFor();

  await goTo(page, 'Enrollment');
  await button(page, 'New enrollment token').click();
  await button(dialog, 'Create').click();
  const [, enrollmentToken] = /ENROLLMENT_TOKEN=([\w-]+)/.exec(await dialog.getByText('agent.conf').textContent());
  await button(dialog, 'Done').click();
  const spec = { ...DEFAULT_SPEC, imageTypes: IMAGE_TYPES, trusted };
  const fleet = new Fleet({
    url: stage.server.url,
    enrollmentToken,
    spec,
    maxPollSeconds: 0.5,
    attributesOf: (board) => ({ site: board < 3 ? 'north' : HOSTILE }),
  });
  stage.endsWithTest({ end: () => fleet.stop() });
  await fleet.add(8);

  await goTo(page, 'Groups');
  await button(page, 'New group').click();
  await dialog.getByLabel('Name').fill(HOSTILE);
  await dialog.getByLabel('Label or attribute').fill('site');
  await dialog.getByLabel('Values').fill('north');
  await dialog.getByText('It takes 3 devices now.').waitFor();
  await button(dialog, 'Create').click();

  await upload(page, '1.0', [capsule('a-img1-trial'), capsule('tampered-payload')]);
  await page.getByRole('alert').getByText('tampered-payload.cap does not match its signature').waitFor();
  await button(page, 'Clear').click();
  await upload(page, '1.0', RECORDED.a.files);
  await rollOut(page);
  await page.getByRole('status').getByText('Completed.').waitFor();
  expect(fleet.tally(versionOf)).toEqual({ '1.0': 8 });
  await button(page, 'Revert').click();
  await dialog.getByText('8 devices cannot go back').waitFor();
  await page.keyboard.press('Escape');

  fleet.faults.push({ kind: 'fails-health', isIn: ({ version }) => version === 11 });
  await upload(page, '2.0', RECORDED.b.files);
  await rollOut(page);
  await page.getByRole('status').getByText('Every device that can go back has gone back.').waitFor();
  await page.getByRole('group', { name: 'Failures' }).getByText('It failed its checks: services.').waitFor();
  expect([fleet.tally(versionOf), page.faults]).toEqual([{ '1.0': 8 }, []]);

  await goTo(page, 'Fleet');
  const news = page.getByRole('alert').filter({ hasText: 'of gw 2.0, is reverted.' });
  await news.getByRole('link', { name: 'See what went wrong' }).click();
  await page.getByRole('heading', { name: 'The cause: services' }).waitFor();
  await expectSound(page);
  const [download] = await Promise.all([
    page.waitForEvent('download'),
    page.getByRole('link', { name: 'Save as Markdown' }).click(),
  ]);
  expect(await readFile(await download.path(), 'utf8')).toContain('## The cause: services');
  await page.getByRole('group', { name: 'Devices with services' }).getByRole('link').first().click();
  await page.getByText('Its firmware failed on this device.').waitFor();
});

test('an operator pauses, resumes, approves and reverts by keyboard; a viewer gets no such buttons', async () => {
  const scene = await stage.givenFleet({ devices: 3, running: '1.0' });
  await scene.rollOut('2.0', { waves: [1], approveWaves: [2] });
  await scene.flashShows({ '1.0': 2, '2.0': 1 });
  const page = await newPage();
  await page.goto(`${stage.server.url}/#/rollouts/${scene.id}?token=${ADMIN_TOKEN}`);
  for (const device of scene.devices) device.defersReboots = true;
  for (const [name, state] of [
    ['Pause', 'paused'],
    ['Resume', 'awaiting-approval'],
    ['Approve', 'running'],
    ['Revert', 'reverting'],
  ]) {
    if (name === 'Revert') await scene.reaches({ counts: { installing: 2 } });
    await button(page, name).press('Enter');
    if (name === 'Revert') await page.getByRole('dialog').getByText('2, whose files are withdrawn').waitFor();
    await page.getByLabel('Reason').press('Enter');
    await scene.reaches(state);
    await page.getByRole('dialog').waitFor({ state: 'detached' });
  }
  expect(page.url()).not.toContain('token');

  const { token } = await stage.server.call(api.tokens.create, { body: { name: 'onlooker', role: 'viewer' } });
  const viewer = await newPage();
  await viewer.goto(`${stage.server.url}/#/devices/${scene.devices[0].link.identity.deviceId}?token=${token}`);
  await viewer.getByRole('heading', { name: 'Bank 1' }).waitFor();
  expect(await viewer.getByRole('main').getByRole('button').count()).toBe(0);
});

test('an operator supersedes a rollout, goes back without blame, and recalls a release', async () => {
  const scene = await stage.givenFleet({ devices: 2, running: '1.0' });
  const { server, model } = scene;
  const { number } = await scene.rollOut('2.0', { soakSeconds: LONG });
  await scene.flashShows({ '2.0 in trial': 2 });
  const page = await newPage();
  await page.goto(`${server.url}/#/sign-in?token=${ADMIN_TOKEN}`);
  await button(page, 'Sign out').waitFor();
  const openRelease = (version) => page.goto(`${server.url}/#/release?model=${model}&version=${version}`);

  await openRelease('3.0');
  await page.getByRole('link', { name: 'New rollout' }).click();
  await page.getByLabel('Take devices over').check();
  await page.getByRole('link', { name: `Rollout ${number} of 2.0` }).waitFor();
  await button(page, 'Start rollout').click();
  await scene.reaches('cancelled');
  await scene.flashShows({ '3.0 in trial': 2 });

  await button(page, 'Revert').click();
  await page.getByLabel('Block 3.0').uncheck();
  await button(page, 'Take them back').click();
  await scene.flashShows({ '1.0': 2 });
  expect(await server.call(api.releases.get, { params: { model, version: '3.0' } })).toMatchObject({ takesBack: null });

  await scene.rollOut('3.0', { watchSeconds: 0 });
  await scene.reaches({ settled: true });
  await openRelease('3.0');
  await page.getByRole('link', { name: '2 devices' }).waitFor();
  await expectSound(page);
  await button(page, 'Recall').click();
  await page.getByRole('dialog').getByText('2, which install their earlier release again').waitFor();
  await button(page.getByRole('dialog'), 'Recall').click();
  await scene.flashShows({ '1.0': 2 });
  await page.getByText('admin recalled 3.0.').first().waitFor();
});

test("an operator saves a policy, makes it a model's default, and starts a rollout with one field on top", async () => {
  const scene = await stage.givenFleet({ devices: 2 });
  await scene.fleet.stop();
  const page = await newPage();
  const dialog = page.getByRole('dialog');
  const card = (name) => page.locator('section', { has: page.getByRole('heading', { name, exact: true }) });
  const settings = { waves: [1], acceptAfter: 'device', approveWaves: [2], metrics: [{ name: 'heat', max: 80 }] };
  await stage.server.call(api.policies.create, { body: { name: 'strict', from: 'careful', policy: settings } });

  await page.goto(`${stage.server.url}/#/policies?token=${ADMIN_TOKEN}`);
  await button(card('strict'), 'Copy').click();
  await dialog.getByLabel('Name').fill('nightly');
  await button(dialog, 'Late faults').click();
  await dialog.getByLabel('Least time for a wave').fill('90');
  await dialog.getByLabel('Approval of waves').check();
  await expectSound(page);
  await button(dialog, 'Save').click();
  await dialog.getByText('"heat"').waitFor();
  await button(dialog, 'Done').click();
  await card('nightly').getByText('1.5 h').waitFor();
  await button(card('strict'), 'Delete').click();
  await button(dialog, 'Delete').click();
  await card('strict').waitFor({ state: 'detached' });

  await goTo(page, 'Models');
  await button(card(scene.model), 'Edit').click();
  await dialog.getByLabel('Default policy').selectOption('nightly');
  await button(dialog, 'Save').click();
  await card(scene.model).getByText('nightly').waitFor();

  await page.goto(`${stage.server.url}/#/rollouts/new?model=${scene.model}`);
  const soak = page.getByLabel('Soak, in minutes');
  await page.getByLabel('Policy', { exact: true }).selectOption('quick');
  await soak.and(page.getByPlaceholder('2', { exact: true })).waitFor();
  await page.getByLabel('Policy', { exact: true }).selectOption("The model's default: nightly");
  await soak.and(page.getByPlaceholder('30', { exact: true })).fill('45');
  await button(page, 'Start rollout').click();
  await card('Policy').getByText('nightly').waitFor();
  scene.id = page.url().split('/').at(-1);
  const { policy } = await stage.server.call(api.policies.get, { params: { policy: 'nightly' } });
  expect(policy).toMatchObject({ ...settings, approveWaves: [], waveSeconds: 5400, extraRestart: true });
  expect((await scene.rollout()).policy).toEqual({ ...policy, soakSeconds: 2700 });
});

test('an operator finds devices by an attribute, and pins them once the count has been confirmed', async () => {
  const scene = await stage.givenFleet({ devices: 4, attributesOf: (board) => ({ hall: board ? 'east' : 'west' }) });
  await scene.isHeard();
  const page = await newPage();
  const dialog = page.getByRole('dialog');
  const where = page.getByRole('textbox', { name: 'Labels and attributes' });
  await page.goto(`${stage.server.url}/#/devices?token=${ADMIN_TOKEN}`);
  await where.fill('hal!=west');
  await where.press('Enter');
  await page.getByText('Did you mean "hall"?').waitFor();
  await button(page, 'Act on these').click();
  await dialog.getByRole('alert').getByText('Correct the filter').waitFor();
  await button(dialog, 'Not now').click();

  await where.fill('hall=east');
  await where.press('Enter');
  await page.getByRole('status').getByText('3 devices').waitFor();
  await button(page, 'Act on these').click();
  await dialog.getByLabel('Action').selectOption('Pin');
  await dialog.getByLabel('Yes, pin 3 devices').check();
  await expectSound(page);
  await scene.device(scene.devices[1], 'update', { labels: { hall: 'west' } });
  await button(dialog, 'Apply').click();
  await dialog.getByRole('alert').getByText('Nothing was changed.').waitFor();
  expect(await dialog.getByLabel('Yes, pin 2 devices').isChecked()).toBe(false);
  await dialog.getByLabel('Yes, pin 2 devices').check();
  await button(dialog, 'Apply').click();
  await dialog.getByText('Changed 2 devices.').waitFor();
  const devices = await stage.server.client.all(api.devices.list, { query: { model: scene.model } });
  expect(devices.map(({ pinned }) => pinned)).toEqual([false, false, true, true]);
});

test("an operator changes a live rollout's later waves and caps, and unsets a setting", async () => {
  const scene = await stage.givenFleet({ devices: 4, attributesOf: () => ({ hall: 'east' }) });
  const { number } = await scene.rollOut('1.0', { waves: [1], soakSeconds: LONG, maxInFlight: 1 });
  await scene.reaches({ wave: 1 });
  const page = await newPage();
  const dialog = page.getByRole('dialog');
  await page.goto(`${stage.server.url}/#/rollouts/${number}?token=${ADMIN_TOKEN}`);
  await button(page, 'Change').click();
  await dialog.getByLabel('Waves', { exact: true }).fill('1, 2');
  await dialog.getByLabel('Devices at once for each site').fill('2');
  await dialog.getByLabel('Attribute that holds the site').fill('halll');
  await dialog.getByLabel('Cap on the fleet').check();
  await expectSound(page);
  await button(dialog, 'Save').click();
  await dialog.getByText('Did you mean "hall"?').waitFor();
  const { policy, waves } = await scene.rollout();
  expect([waves.map(({ size }) => size), policy.maxInFlight, policy.maxInFlightPer]).toEqual([
    [1, 2, 4],
    undefined,
    [{ attribute: 'halll', max: 2 }],
  ]);
});

test.each([
  ['light', { width: 1360, height: 900 }],
  ['dark', { width: 375, height: 740 }],
])(
  'every page is sound in %s at %j, and hostile text stays text',
  async (colorScheme, viewport) => {
    const scene = await stage.givenFleet({ devices: 2, running: '1.0', attributesOf: () => ({ note: HOSTILE }) });
    await scene.fleet.stop();
    await stage.server.call(api.webhooks.create, { body: { url: 'http://localhost/hook', events: ['agent.error'] } });
    const page = await newPage({ colorScheme, viewport });
    await page.goto(`${stage.server.url}/#/sign-in?token=${ADMIN_TOKEN}`);
    const pages = {
      '': 'Fleet',
      rollouts: 'Rollouts',
      [`rollouts/${scene.id}`]: `${scene.model} 1.0`,
      [`rollouts/${scene.model}@1.0/explanation`]: `What happened to ${scene.model} 1.0`,
      'rollouts/new': 'New rollout',
      releases: 'Releases',
      [`release?model=${scene.model}&version=3.0`]: `${scene.model} 3.0`,
      ...{
        devices: 'Devices',
        groups: 'Groups',
        policies: 'Policies',
        models: 'Models',
        enrollment: 'Enrollment',
        access: 'Access',
        webhooks: 'Webhooks',
        audit: 'Audit log',
      },
      [`devices/${scene.devices[0].link.identity.deviceId}`]: scene.devices[0].options.serial,
    };
    await page.getByRole('heading', { level: 1, name: 'Fleet' }).waitFor();
    for (const [path, name] of Object.entries(pages)) {
      await page.goto(`${stage.server.url}/#/${path}`);
      await page.getByRole('heading', { level: 1, name, exact: true }).waitFor();
      await expectSound(page);
    }
    expect([await page.getByText(HOSTILE).count(), await page.locator('img[src=x]').count()]).toEqual([1, 0]);
  },
  240_000,
);

test('the API reference renders from the document', async () => {
  const page = await newPage();
  await page.goto(`${stage.server.url}/api/docs`);
  await page.getByText('Start a rollout.').waitFor();
  expect(page.faults).toEqual([]);
});
