import { beforeAll, expect, test } from '@jest/globals';
import { Client } from '../../src/protocol/api/client.ts';
import { api } from '../../src/protocol/api/index.ts';
import { RECORDED } from '../support/fixtures.ts';
import { ManualDevice } from '../support/protocol.ts';
import { ADMIN_TOKEN } from '../support/server.ts';
import { useServer } from '../support/stage.ts';

// Every route of the OpenAPI document is tried by every kind of caller. Who may call what is written out here,
// apart from the server's own declarations, so that a new route is closed to all but admins until it is listed.

const PUBLIC =
  /^(system\.(health|ready|openApi)|deviceProtocol\.(enroll|challenge|token|rotateKey)|session\.(options|signIn|oidc.*))$/;
const DEVICE = /^deviceProtocol\.(checkIn|download)$/;
const VIEWER =
  /^((rollouts|releases|devices|groups|policies|models|enrollmentTokens)\.(list|get|events)|rollouts\.(preflight|members|history|revertPaths)|releases\.recallPaths|explanations\.(get|report)|devices\.(fleet|previewBulk)|groups\.count|inventory\.export|session\.(me|signOut)|system\.metrics)$/;
const RELEASE_MANAGER = /^releases\.(?!recall)/;
const OPERATOR = /^(rollouts|devices|groups|policies|enrollmentTokens|inventory)\.|^releases\.recall$/;
const INSTALLATION = /^(tenants\.(list|create)|serverKeys\..*|system\.metrics)$/;

const MAY_CALL = {
  nobody: [],
  device: [DEVICE],
  viewer: [VIEWER],
  'release-manager': [VIEWER, RELEASE_MANAGER],
  operator: [VIEWER, OPERATOR],
  admin: [/^(?!deviceProtocol)/],
};

const stage = useServer();
const tokens = { admin: ADMIN_TOKEN };
let operations, ours, bodies;

beforeAll(async () => {
  const { server } = stage;
  const { paths } = await server.call(api.system.openApi);
  operations = Object.entries(paths).flatMap(([path, methods]) =>
    Object.entries(methods).map(([method, { operationId }]) => ({ path, method, operationId })),
  );
  for (const role of ['viewer', 'release-manager', 'operator'])
    tokens[role] = (await server.call(api.tokens.create, { body: { name: `ours-${role}`, role } })).token;
  tokens.stranger = (await server.call(api.tenants.create, { body: { name: 'others' } })).token;

  const { model, enrollmentToken, upload } = await stage.givenModel({ name: 'ours-model' });
  const device = await new ManualDevice(server.url, enrollmentToken, { serial: 'ours-device' }).signIn();
  await device.checkIn();
  const release = await upload('ours-1.0', RECORDED.a.files);
  await server.call(api.groups.create, { body: { name: 'ours-group', devices: [device.serial] } });
  await server.call(api.policies.create, { body: { name: 'ours-policy' } });
  const [{ certificates }] = await server.client.all(api.models.list);
  tokens.device = device.accessToken;
  ours = {
    ...{ model, version: release.version, device: device.deviceId, group: 'ours-group', token: 'ours-viewer' },
    ...{
      fingerprint: certificates[0].fingerprint,
      sha256: release.files[0].sha256,
      serverKeys: device.serverKeys.keys[0].kid,
    },
    policy: 'ours-policy',
    rollouts: (await server.call(api.rollouts.start, { body: { model, release: release.version } })).id,
    webhooks: (
      await server.call(api.webhooks.create, { body: { url: 'http://localhost/ours-hook', events: ['agent.error'] } })
    ).id,
    enrollmentTokens: (await server.client.all(api.enrollmentTokens.list))[0].id,
  };
  ours.explanations = ours.rollouts;
  const rollout = { model, release: release.version };
  bodies = {
    'models.trust': { certificates: [certificates[0].pem] },
    'rollouts.start': rollout,
    'rollouts.preflight': rollout,
    'devices.previewBulk': { action: 'pin', filter: { model }, all: true },
    'devices.applyBulk': { action: 'pin', filter: { model }, all: true, expect: 1 },
    'enrollmentTokens.create': { model },
    'policies.create': { name: 'theirs', from: 'ours-policy' },
    'groups.create': { name: 'theirs', devices: [device.deviceId] },
  };
});

async function send({ path, method, operationId }, token, valueOf, body = {}) {
  const url = path.replace(/\{(\w+)\}/g, (_, name) => valueOf(name === 'id' ? operationId.split('.')[0] : name));
  const headers = { 'content-type': 'application/json', ...(token && { authorization: `Bearer ${token}` }) };
  const response = await fetch(`${stage.server.url}${url}?version=1`, {
    method: method.toUpperCase(),
    headers,
    redirect: 'manual',
    body: method === 'get' ? undefined : JSON.stringify(body),
  });
  return { status: response.status, text: await response.text() };
}

test.each(Object.keys(MAY_CALL))('a caller who is %s is let in to those routes and no others', async (caller) => {
  const letIn = [];
  for (const operation of operations.filter(({ operationId }) => !PUBLIC.test(operationId))) {
    const { status } = await send(operation, tokens[caller], () => 'none');
    expect(status).toBeLessThan(500);
    if (![401, 403, 429].includes(status)) letIn.push(operation.operationId);
  }
  const allowed = operations
    .map(({ operationId }) => operationId)
    .filter((id) => !PUBLIC.test(id) && MAY_CALL[caller].some((pattern) => pattern.test(id)));
  expect(letIn).toEqual(allowed);
  expect(operations.length).toBeGreaterThan(60);
});

test("another tenant's admin sees and changes nothing of ours, on any route", async () => {
  const snapshot = () =>
    stage.server.query('SELECT count(*) FROM audit_log a JOIN tenants t ON t.id = a.tenant_id WHERE t.name = $1', [
      'default',
    ]);
  const before = await snapshot();
  for (const operation of operations.filter(({ operationId }) => !PUBLIC.test(operationId))) {
    const { operationId, path } = operation;
    const { status, text } = await send(operation, tokens.stranger, (name) => ours[name], bodies[operationId]);
    if (DEVICE.test(operationId)) expect([operationId, [401, 429].includes(status)]).toEqual([operationId, true]);
    else if (INSTALLATION.test(operationId)) expect([operationId, status]).toEqual([operationId, 403]);
    else if (path.includes('{') || bodies[operationId]) expect([operationId, status]).toEqual([operationId, 404]);
    else expect([operationId, text]).toEqual([operationId, expect.not.stringMatching(/ours-|"devices":1/)]);
  }
  expect(await snapshot()).toEqual(before);
});

test("a tenant's devices, blobs and webhooks are its own, even under the same names", async () => {
  const client = new Client(stage.server.url, tokens.stranger);
  const hook = await client.call(api.webhooks.create, {
    body: { url: 'http://localhost/theirs', events: ['operator.*'] },
  });
  await client.call(api.models.create, {
    body: { name: ours.model, banks: 2, imageTypes: [ours.device], allowUnsigned: true },
  });
  const { token } = await client.call(api.enrollmentTokens.create, { body: { model: ours.model } });
  const device = await new ManualDevice(stage.server.url, token, { serial: 'ours-device' }).signIn();
  expect([device.deviceId === ours.device, (await device.get(`/device/v1/files/${ours.sha256}`)).status]).toEqual([
    false,
    404,
  ]);
  await stage.server.call(api.devices.update, { params: { device: ours.device }, body: { pinned: true } });
  expect(await client.all(api.webhooks.deliveries, { params: { id: hook.id } })).toEqual([]);
});
