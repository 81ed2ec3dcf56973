import { readdirSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { expect, test } from '@jest/globals';
import { createLocalJWKSet, decodeJwt, jwtVerify } from 'jose';
import { digestOf } from '../../src/check-in/digest.ts';
import { api } from '../../src/protocol/api/index.ts';
import { read, RECORDED } from '../support/fixtures.ts';
import { ManualDevice } from '../support/protocol.ts';
import { ADMIN_TOKEN, refusal } from '../support/server.ts';
import { useServer } from '../support/stage.ts';

const stage = useServer();

async function givenDevice(options) {
  const { model, enrollmentToken, upload } = await stage.givenModel();
  const device = await new ManualDevice(stage.server.url, enrollmentToken, options).signIn();
  const show = () => stage.server.call(api.devices.get, { params: { device: device.deviceId } });
  const offer = async () => {
    await upload('1.0');
    await device.checkIn();
    await stage.server.call(api.rollouts.start, { body: { model, release: '1.0' } });
  };
  return { device, enrollmentToken, show, offer };
}

test.each(['EdDSA', 'ES256', 'RS256'])('a device with an %s key enrolls, signs in and reports', async (alg) => {
  const { device, show } = await givenDevice({ alg });
  expect(await device.checkIn({ somethingNew: 1, bootIndex: null })).toEqual({
    pollSeconds: expect.any(Number),
    order: null,
  });
  expect(await show()).toMatchObject({ state: 'accepted', activeBank: 0, previousBank: 1, updateBank: 1 });
});

test('the same serial and key are the same device; another key is refused until an operator allows it', async () => {
  const { device, enrollmentToken } = await givenDevice();
  const { deviceId, serial, publicKey } = device;
  expect((await device.enroll({ publicKey: publicKey.replaceAll('\n', '\r\n') })).deviceId).toBe(deviceId);

  const replacement = new ManualDevice(device.url, enrollmentToken, { serial });
  expect(await refusal(replacement.enroll())).toMatchObject({ status: 409, code: 'other-key' });
  await stage.server.call(api.devices.allowKey, { params: { device: serial } });
  expect((await replacement.signIn()).deviceId).toBe(deviceId);
  expect((await refusal(device.checkIn())).status).toBe(401);
});

test("an assertion works once, with a clock in 1970, and only with the device's own key and nonce", async () => {
  const [{ device }, { device: other }] = [await givenDevice(), await givenDevice()];
  const assertion = await device.assertion({ iat: 0, exp: 60 });
  expect(await device.call('token', { assertion })).toMatchObject({ accessToken: expect.any(String) });
  expect((await refusal(device.call('token', { assertion }))).detail).toMatch(/has been used/);
  const { nonce } = await device.call('challenge', { deviceId: device.deviceId });
  const forged = await other.assertion({ sub: device.deviceId, nonce });
  expect((await refusal(device.call('token', { assertion: forged }))).detail).toMatch(
    /not signed by this device's key/,
  );
  expect((await refusal(other.call('token', { assertion: await other.assertion({ nonce }) }))).detail).toMatch(
    /not this device's/,
  );
});

test('an order is signed by the pinned key, and names the device, the report and the bank', async () => {
  const { device, offer } = await givenDevice();
  await offer();
  const { order } = await device.checkIn({ nonce: 'n-1' });
  const { payload } = await jwtVerify(order, createLocalJWKSet(device.serverKeys), { algorithms: ['EdDSA'] });
  expect(payload).toMatchObject({
    sub: device.deviceId,
    nonce: 'n-1',
    bootId: 'boot-1',
    kind: 'update',
    targetBank: 1,
    reboot: 'now',
  });
  expect(decodeJwt((await device.checkIn()).order).jti).toBe(payload.jti);
});

test("a download needs a token of the model's own devices, and resumes by Range", async () => {
  const [{ device, offer }, { device: stranger }] = [await givenDevice(), await givenDevice()];
  await offer();
  const [{ url }] = decodeJwt((await device.checkIn()).order).files;
  const { bytes } = RECORDED.a.files[0];
  const fetched = async (range) => {
    const response = await device.get(url, range && { range });
    return [response.status, response.headers.get('content-range'), Buffer.from(await response.arrayBuffer())];
  };
  expect(await fetched()).toEqual([200, null, bytes]);
  expect(await fetched('bytes=1000-')).toEqual([206, 'bytes 1000-2838/2839', bytes.subarray(1000)]);
  expect(await fetched('bytes=-10')).toEqual([206, 'bytes 2829-2838/2839', bytes.subarray(-10)]);
  expect((await fetched('bytes=2839-')).slice(0, 2)).toEqual([416, 'bytes */2839']);
  expect((await fetch(device.url + url)).status).toBe(401);
  expect((await device.get(url, { authorization: `Bearer ${ADMIN_TOKEN}` })).status).toBe(401);
  expect((await stranger.get(url)).status).toBe(404);
});

test('a stored file that has changed is not served, until the same upload mends it', async () => {
  const { model, enrollmentToken, upload } = await stage.givenModel();
  const device = await new ManualDevice(stage.server.url, enrollmentToken).signIn();
  const [{ sha256 }] = (await upload('3.0')).files;
  const blobs = join(stage.server.env.TWINBANK_DATA_DIR, 'blobs');
  writeFileSync(join(blobs, readdirSync(blobs)[0], sha256), `not ${model}'s`);
  expect((await device.get(`/device/v1/files/${sha256}`)).status).toBe(503);
  await upload('3.0');
  expect((await device.get(`/device/v1/files/${sha256}`)).status).toBe(200);
});

test('a trial counter that is null and one that is left out are different reports', () => {
  const report = { health: { checks: {} } };
  expect(digestOf({ ...report, trialCounter: null }, '')).not.toBe(digestOf(report, ''));
});

test('a digest changes with any one character of a report, and not with what differs every time', () => {
  const report = new ManualDevice().report({ attributes: { site: 'a' }, esrt: [{ version: 1 }] });
  const [copy] = report.metadata;
  const others = [
    ...[...copy].map((_, at) => ({ metadata: [`${copy.slice(0, at)}!${copy.slice(at + 1)}`, copy] })),
    ...[{ site: 'b' }, { sit: 'ea' }, {}].map((attributes) => ({ attributes })),
    ...[[{ version: 2 }], [{ version: '1' }], [{ version: 1 }, {}]].map((esrt) => ({ esrt })),
    ...[true, false].map((services) => ({ health: { checks: { services } } })),
  ];
  const digests = [{}, ...others].map((fields) => digestOf({ ...report, ...fields }, ''));
  expect(new Set(digests).size).toBe(others.length + 1);
  const later = { nonce: 'next', uptimeSeconds: 99, health: { checks: {}, metrics: { load: 1 } } };
  expect(digestOf({ ...report, ...later }, '')).toBe(digests[0]);
});

test.each([
  [['v1-2x2-padded-00', 'v1-2x2'], 'accepted', 'update'],
  [['v2-2x2-bad-crc', 'v2-2x2'], 'accepted', 'update'],
  [['v2-2x2', 'erased'], 'accepted', 'update'],
  [['v2-2x2-bad-crc', 'v2-2x2-truncated'], 'metadata-damaged', null],
  [['v2-4x3', 'v2-4x3'], 'wrong-model', null],
  [['v1-3x1', 'v1-3x1'], 'wrong-model', null],
  [['v2-2x2-without-g', 'v2-2x2-without-g'], 'wrong-model', null],
])('the metadata copies %j make a device %s, with the order %s', async (copies, state, kind) => {
  const { device, offer, show } = await givenDevice();
  await offer();
  const { order } = await device.checkIn({
    metadata: copies.map((name) => read(`metadata/${name}.bin`).toString('base64')),
  });
  expect([(await show()).state, order && decodeJwt(order).kind]).toEqual([state, kind]);
});

test('an oversized log with any bytes in it is cut, and the report counts', async () => {
  const { device, show } = await givenDevice();
  await device.checkIn({ error: 'disk\0full \ud800', log: `${'x'.repeat(3_000_000)}\0the end` });
  const { state, log, error } = await show();
  expect([state, log.length, log.slice(-8), error]).toEqual([
    'accepted',
    16_384,
    '\ufffdthe end',
    'disk\ufffdfull \ufffd',
  ]);
});

test('a report that changes nothing writes nothing', async () => {
  const { device } = await givenDevice();
  const revision = () => stage.server.query('SELECT revision FROM devices WHERE id = $1', [device.deviceId]);
  await device.checkIn({ health: { checks: { network: true }, metrics: { temperature: 50 } } });
  const before = await revision();
  await device.checkIn({ uptimeSeconds: 99, health: { checks: { network: true }, metrics: { temperature: 51 } } });
  expect(await revision()).toEqual(before);
});

test.each([
  ['{"nonce": ', 400, 'bad-json'],
  ['{"nonce": 7}', 400, 'invalid-request'],
  ['['.repeat(1000), 413, 'too-deep'],
])('the body %#  gets a problem document', async (body, status, code) => {
  const { device } = await givenDevice();
  const headers = { authorization: `Bearer ${device.accessToken}`, 'content-type': 'application/json' };
  const response = await fetch(`${device.url}/device/v1/check-in`, { method: 'POST', headers, body });
  expect(response.headers.get('content-type')).toMatch(/^application\/problem\+json/);
  expect(await response.json()).toMatchObject({ status, code, detail: expect.any(String) });
});
