import { once } from 'node:events';
import { createServer, request } from 'node:http';
import { afterAll, expect, test } from '@jest/globals';
import { freePort } from '../../src/platform/database/embedded-postgres.ts';
import { api } from '../../src/protocol/api/index.ts';
import { AgentBoard } from '../support/agent-board.ts';
import { useBrowser } from '../support/browser.ts';
import { launch, printed, ROOT } from '../support/processes.ts';
import { useServer } from '../support/stage.ts';

// The server stands behind a proxy, under a path prefix, so that every URL it gives out is put to the test too.

const PREFIX = '/ota';
let provider, proxy, publicUrl;

const stage = useServer(async () => {
  proxy = createServer((incoming, outgoing) => {
    if (!incoming.url.startsWith(`${PREFIX}/`)) return outgoing.writeHead(502).end();
    const { method, headers, url } = incoming;
    incoming.pipe(
      request(stage.server.url + url.slice(PREFIX.length), { method, headers }, (answer) =>
        answer.pipe(outgoing.writeHead(answer.statusCode, answer.headers)),
      ).on('error', () => outgoing.destroy()),
    );
  }).listen(0, '127.0.0.1');
  await once(proxy, 'listening');
  publicUrl = `http://127.0.0.1:${proxy.address().port}${PREFIX}`;
  const issuer = `http://127.0.0.1:${await freePort()}`;
  provider = launch(
    process.execPath,
    ['test/support/identity-provider.js', issuer, `${publicUrl}/api/v1/oidc/callback`],
    { cwd: ROOT },
  );
  await printed(provider, /ready/);
  return {
    TWINBANK_PUBLIC_URL: publicUrl,
    TWINBANK_OIDC_ISSUER: issuer,
    TWINBANK_OIDC_CLIENT_ID: 'twinbank',
    TWINBANK_OIDC_CLIENT_SECRET: 'client-secret',
    TWINBANK_OIDC_ROLES: 'ops=operator, builders=release-manager, partners=acme:viewer',
  };
});
const newPage = useBrowser();

afterAll(() => {
  provider.child.kill();
  proxy.close().closeAllConnections();
});

/** The provider takes a login of the form NAME+GROUP+GROUP. */
async function signIn(login) {
  const page = await newPage();
  await page.route(
    (url) => url.hostname !== '127.0.0.1',
    (route) => route.abort(),
  );
  await page.goto(`${publicUrl}/`);
  await page.getByRole('link', { name: 'Use single sign-on' }).click();
  await page.locator('[name=login]').fill(login);
  await page.locator('[name=password]').fill('any');
  await page.getByRole('button', { name: 'Sign-in' }).click();
  await page.getByRole('button', { name: 'Continue' }).click();
  await page.waitForURL(`${publicUrl}/**`);
  return {
    page,
    me: await page.evaluate((url) => fetch(url).then((answer) => answer.json()), `${publicUrl}/api/v1/me`),
  };
}

test('groups become roles, and choose the tenant', async () => {
  await stage.server.call(api.tenants.create, { body: { name: 'acme' } });
  const { page, me } = await signIn('first+ops+builders');
  expect(me).toMatchObject({
    name: 'oidc:first@example.test',
    roles: ['operator', 'release-manager'],
    tenant: { name: 'default' },
  });
  await page.getByRole('link', { name: 'New rollout' }).waitFor();
  expect((await signIn('second+partners')).me).toMatchObject({ roles: ['viewer'], tenant: { name: 'acme' } });
});

test('someone with no mapped group is told so, and is not signed in', async () => {
  const { page, me } = await signIn('third+canteen');
  await page.getByText('none of your groups has a role here').waitFor();
  expect(me.status).toBe(401);
});

test('a callback that this browser did not ask for signs nobody in', async () => {
  const answer = await fetch(`${publicUrl}/api/v1/oidc/callback?code=x&state=y`, { redirect: 'manual' });
  expect([answer.headers.get('location'), answer.headers.getSetCookie().join()]).toEqual([
    `${publicUrl}/#/sign-in?problem=failed`,
    expect.not.stringContaining('twinbank_session'),
  ]);
});

test('the agent updates under the prefix, across a rotation of the order key', async () => {
  const board = await AgentBoard.make(stage.server, 'dash');
  board.env.TWINBANK_URL = publicUrl;
  await board.once();
  const {
    keys: [newest, old],
  } = await stage.server.call(api.serverKeys.rotate);
  await board.once();
  await board.once();
  await stage.server.call(api.serverKeys.retire, { params: { id: old.id } });
  await board.offer('1.0');
  await board.runUntil('completed');
  expect([board.flash, JSON.parse(board.read('state/server-keys.json')).keys]).toMatchObject([
    '1.0',
    [{ kid: newest.id }],
  ]);
});
