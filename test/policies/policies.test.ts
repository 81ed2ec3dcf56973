import { join } from 'node:path';
import { expect, test } from '@jest/globals';
import { Client } from '../../src/protocol/api/client.ts';
import { api } from '../../src/protocol/api/index.ts';
import { policySchema } from '../../src/protocol/policy.ts';
import { scratch, twinbank } from '../support/processes.ts';
import { ManualDevice } from '../support/protocol.ts';
import { newDatabase, refusal, Server } from '../support/server.ts';
import { useServer } from '../support/stage.ts';

const stage = useServer();
const STANDARD = policySchema.parse({});
const NIGHT = { from: '02:00', to: '04:00' };

const save = (name, policy = {}, more = {}) =>
  stage.server.call(api.policies.create, { body: { name, policy, ...more } });
const show = (policy) => stage.server.call(api.policies.get, { params: { policy } });
const change = (name, policy) => stage.server.call(api.policies.update, { params: { policy: name }, body: { policy } });
const remove = (policy) => stage.server.call(api.policies.remove, { params: { policy } });
const setDefault = (model, defaultPolicy) =>
  stage.server.call(api.models.update, { params: { model }, body: { defaultPolicy } });

/** A model with a release, and one device for each set of attributes. */
async function givenDevices(attributesOfEach = [{}], fields = {}) {
  const { model, enrollmentToken, upload } = await stage.givenModel(fields);
  await upload('1.0');
  const devices = [];
  for (const attributes of attributesOfEach) {
    devices.push(await new ManualDevice(stage.server.url, enrollmentToken).signIn());
    await devices.at(-1).checkIn({ attributes });
  }
  const request = (endpoint) => (more) => stage.server.call(endpoint, { body: { model, release: '1.0', ...more } });
  return { model, devices, preflight: request(api.rollouts.preflight), start: request(api.rollouts.start) };
}

test('three policies are built in', async () => {
  expect(await show('standard')).toEqual({
    name: 'standard',
    builtIn: true,
    policy: STANDARD,
    defaultOf: [],
    warnings: [],
  });
  expect((await show('quick')).policy).toEqual({
    ...STANDARD,
    soakSeconds: 120,
    deadlineSeconds: 300,
    watchSeconds: 900,
  });
  expect((await show('careful')).policy).toEqual({
    ...STANDARD,
    ...{ soakSeconds: 1800, deadlineSeconds: 1800, watchSeconds: 86_400 },
    ...{ waveSeconds: 14_400, holdBack: '5%', extraRestart: true },
  });
});

test('a built-in policy cannot be changed, deleted or shadowed', async () => {
  const attempts = [change('careful', { soakSeconds: 1 }), remove('quick'), save('standard'), save(' Careful ')];
  expect(await Promise.all(attempts.map(refusal))).toMatchObject(Array(4).fill({ status: 409, code: 'built-in' }));
});

test('a policy is copied, changed field by field and deleted, and each step is audited', async () => {
  const { policy } = await save('eu/night', { maxFailures: 3, windows: [NIGHT] }, { from: 'careful' });
  expect(policy).toMatchObject({ soakSeconds: 1800, maxFailures: 3, windows: [{ ...NIGHT, timeZone: 'UTC' }] });
  expect(await refusal(save('eu/night'))).toMatchObject({ status: 409, code: 'exists' });

  await change('eu/night', { maxAttempts: 1, holdBack: null, watchSeconds: null });
  expect((await show('eu/night')).policy).toEqual({
    ...policy,
    maxAttempts: 1,
    holdBack: undefined,
    watchSeconds: 3600,
  });

  await remove('eu/night');
  expect(await refusal(show('eu/night'))).toMatchObject({ status: 404 });
  const entries = await stage.server.client.all(api.auditLog.list, { query: { subject: 'eu/night' } });
  expect(entries.map(({ action }) => action)).toEqual(['policy.delete', 'policy.update', 'policy.create']);
});

test('changes that arrive together are all kept', async () => {
  await save('busy');
  const changes = [{ soakSeconds: 1 }, { watchSeconds: 2 }, { maxAttempts: 4 }, { maxInFlight: 5 }];
  await Promise.all(changes.map((one) => change('busy', one)));
  expect((await show('busy')).policy).toEqual(Object.assign({}, STANDARD, ...changes));
});

test('a policy that could start no rollout is not saved', async () => {
  expect(await refusal(save('typo', { soak: 5 }))).toMatchObject({ status: 400 });
  expect(await refusal(save('negative', { soakSeconds: -1 }))).toMatchObject({ status: 400 });
  await save('windowed', { windows: [NIGHT] });
  expect(await refusal(change('windowed', { deadlineSeconds: 7200 }))).toMatchObject({ code: 'short-window' });
  expect((await show('windowed')).policy.deadlineSeconds).toBe(900);
});

test('a tenant has its own policies, in pages, and an unknown name lists them', async () => {
  await save('ours');
  const { token } = await stage.server.call(api.tenants.create, { body: { name: 'others' } });
  const client = new Client(stage.server.url, token);
  await client.call(api.policies.create, { body: { name: 'nightly' } });
  const first = await client.call(api.policies.list, { query: { limit: 2 } });
  const second = await client.call(api.policies.list, { query: { limit: 2, cursor: first.nextCursor } });
  expect([...first.items, ...second.items].map(({ name }) => name)).toEqual([
    'careful',
    'nightly',
    'quick',
    'standard',
  ]);
  expect(second.nextCursor).toBeNull();
  expect(await refusal(client.call(api.policies.get, { params: { policy: 'ours' } }))).toMatchObject({
    detail: 'There is no policy "ours". Choose one of "careful", "nightly", "quick", "standard".',
  });
});

test("a rollout takes the policy that it names, or else its model's, or else standard", async () => {
  const { model, preflight, start } = await givenDevices();
  expect(await preflight()).toMatchObject({ policyName: 'standard', policy: STANDARD });
  await setDefault(model, 'careful');
  expect(await preflight()).toMatchObject({ policyName: 'careful', policy: { soakSeconds: 1800 } });
  expect(await preflight({ policyName: 'quick' })).toMatchObject({ policyName: 'quick', policy: { soakSeconds: 120 } });
  for (const attempt of [
    () => start({ policyName: 'constructor' }),
    () => setDefault(model, 'constructor'),
    () => stage.givenModel({ defaultPolicy: 'constructor' }),
  ])
    expect(await refusal(attempt())).toMatchObject({ status: 404, detail: expect.stringContaining('"careful"') });
});

test('only the fields that a request gives go on top, and the rollout keeps its copy', async () => {
  const { start } = await givenDevices();
  const saved = { acceptAfter: 'device', maxAttempts: 7, spreadBy: ['rack'], approveWaves: [1], maxFailures: 2 };
  const { policy } = await save('layered', saved, { from: 'careful' });
  const onTop = { soakSeconds: 600, extraRestart: false, holdBack: 0, spreadBy: [] };
  const { id } = await start({ policyName: 'layered', policy: { ...onTop, maxFailures: null } });

  await change('layered', { maxAttempts: 1 });
  await remove('layered');
  const rollout = await stage.server.call(api.rollouts.get, { params: { id } });
  expect([rollout.policyName, rollout.policy]).toEqual(['layered', { ...policy, ...onTop, maxFailures: undefined }]);
});

test("a model's default cannot be deleted until the model lets go of it", async () => {
  await save('needed');
  const { model } = await stage.givenModel({ defaultPolicy: 'needed' });
  await stage.server.call(api.models.update, { params: { model }, body: { trialLimit: 4 } });
  expect((await show('needed')).defaultOf).toEqual([model]);
  expect(await refusal(remove('needed'))).toMatchObject({ code: 'in-use', detail: expect.stringContaining(model) });
  expect(await setDefault(model, null)).toMatchObject({ defaultPolicy: null });
  await remove('needed');
  expect(await refusal(show('needed'))).toMatchObject({ status: 404 });
});

test('the preflight counts the devices that lack a usable time zone', async () => {
  const { devices, preflight } = await givenDevices([{ tz: 'Asia/Tokyo' }, { tz: 'Mars/Olympus' }, {}]);
  const warnings = async (windows) =>
    (await preflight({ policy: { timeZoneAttribute: 'tz', windows } })).warnings.filter((text) =>
      text.includes('"tz"'),
    );
  const update = ({ deviceId }, body) => stage.server.call(api.devices.update, { params: { device: deviceId }, body });
  expect(await warnings([NIGHT])).toEqual([expect.stringContaining('no usable time zone on 2 devices')]);
  await update(devices[1], { labels: { tz: 'Europe/Berlin' } });
  await update(devices[2], { pinned: true });
  expect(await warnings([NIGHT])).toEqual([]);
  expect(await warnings([])).toEqual([expect.stringContaining('have no effect')]);
});

test.each([
  [2, true, 1],
  [2, false, 0],
  [3, true, 0],
])(
  'with a trial limit of %i and extraRestart %s, the preflight has %i warnings of it',
  async (trialLimit, extraRestart, count) => {
    const { preflight } = await givenDevices([{}], { trialLimit });
    const { warnings } = await preflight({ policy: { extraRestart } });
    expect(warnings.filter((text) => text.startsWith('No extra restart'))).toHaveLength(count);
  },
);

const UNCOVERED = { uncoveredTypes: ['0fc63daf-8483-4772-8e79-3d69d8477de4'] };

test.each([
  ['uncovered entries', UNCOVERED, 3600, [expect.stringMatching(/no effect on this model: no capsule covers/)]],
  ['uncovered entries, and no --return-after', UNCOVERED, undefined, []],
  ['hidden metadata', { kind: 'fwu-hidden' }, 3600, [expect.stringMatching(/once it has reported after its accept/)]],
  ['plain FWU', {}, 3600, []],
])('the preflight says where --return-after falls short: %s', async (_, fields, returnAfterSeconds, expected) => {
  const { preflight } = await givenDevices([], fields);
  const { warnings } = await preflight({ policy: { returnAfterSeconds } });
  expect(warnings.filter((text) => text.startsWith('--return-after'))).toEqual(expected);
});

test("policies and a model's default come back from a backup", async () => {
  await save('kept', { soakSeconds: 77 });
  await stage.givenModel({ defaultPolicy: 'kept' });
  const backup = join(scratch(), 'backup');
  const restored = new Server({ DATABASE_URL: await newDatabase(), TWINBANK_ROLE: 'api' });
  expect(await twinbank(['backup', backup], { env: stage.server.env })).toMatchObject({ status: 0 });
  expect(await twinbank(['restore', backup], { env: restored.env })).toMatchObject({ status: 0 });
  await restored.start();
  try {
    expect(await restored.call(api.policies.get, { params: { policy: 'kept' } })).toEqual(await show('kept'));
  } finally {
    await restored.stop();
  }
});
