import { setImmediate as nextTurn } from 'node:timers/promises';
import { expect, test } from '@jest/globals';
import { SignJWT } from 'jose';
import pg from 'pg';
import { SignInQueue } from '../../src/devices/sign-in-queue.ts';
import { api } from '../../src/protocol/api/index.ts';
import { eventually } from '../support/processes.ts';
import { ManualDevice } from '../support/protocol.ts';
import { refusal } from '../support/server.ts';
import { useServer } from '../support/stage.ts';

const [AT_ONCE, WAITING] = [64, 16];
const stage = useServer(() => ({ TWINBANK_MAX_CHECK_INS: String(WAITING / 8) }));

async function givenDevice(options) {
  const { enrollmentToken, ...made } = await stage.givenModel();
  return { ...made, device: await new ManualDevice(stage.server.url, enrollmentToken, options).signIn() };
}

test('of requests that arrive together with one nonce, one gets a token', async () => {
  const { device } = await givenDevice();
  const assertion = await device.assertion();
  const answers = await Promise.allSettled(Array.from({ length: 8 }, () => device.call('token', { assertion })));
  expect(answers.filter(({ status }) => status === 'fulfilled')).toHaveLength(1);
});

test.each([
  ['EdDSA', 'Ed25519'],
  ['ES256', 'ES256'],
  ['RS256', 'PS256'],
])('an %s key signs in with %s, but not with a cut signature or a critical extension', async (kind, alg) => {
  const { device } = await givenDevice({ alg: kind });
  const { nonce } = await device.call('challenge', { deviceId: device.deviceId });
  const signed = (header) =>
    new SignJWT({ sub: device.deviceId, nonce })
      .setProtectedHeader({ alg, ...header })
      .sign(device.keys.privateKey, { crit: { extra: true } });
  const assertion = await signed();
  for (const bad of [assertion.slice(0, -4), await signed({ crit: ['extra'], extra: 1 })])
    expect((await refusal(device.call('token', { assertion: bad }))).detail).toMatch(/not signed by/);
  expect(await device.call('token', { assertion })).toMatchObject({ accessToken: expect.any(String) });
});

test('when too many sign in, idle devices are told to come back and one that is updating is served', async () => {
  const [{ device: idle }, { device: updating, model, upload }] = [await givenDevice(), await givenDevice()];
  await Promise.all([upload('1.0'), updating.checkIn()]);
  await stage.server.call(api.rollouts.start, { body: { model, release: '1.0' } });
  await eventually(async () => expect((await updating.checkIn()).order).not.toBeNull());
  const assertions = await Promise.all(Array.from({ length: AT_ONCE + WAITING + 3 }, () => idle.assertion()));
  const urgent = await updating.assertion();

  // Requests pile up behind a locked table, as they would behind a slow database.
  const holder = new pg.Client(stage.server.env.DATABASE_URL);
  await holder.connect();
  await holder.query('BEGIN; LOCK used_nonces');
  const refused = [];
  const answers = assertions.map((assertion) =>
    idle.call('token', { assertion }).catch((error) => refused.push(error)),
  );
  try {
    await eventually(() => expect(refused).toHaveLength(3));
    answers.push(updating.call('token', { assertion: urgent }));
    expect((await updating.checkIn()).order).not.toBeNull();
  } finally {
    await holder.end();
  }
  expect((await Promise.all(answers)).filter(({ accessToken }) => accessToken)).toHaveLength(AT_ONCE + WAITING + 1);
  expect(refused[0]).toMatchObject({ problem: { status: 503 }, retryAfterSeconds: expect.any(Number) });
});

test('an urgent sign-in goes ahead of those that wait, and one that fails frees its place', async () => {
  const [queue, order] = [new SignInQueue(1), []];
  const join = (name, urgent) => queue.run(urgent, async () => order.push(name));
  const failing = queue.run(false, () => Promise.reject(new Error('Not signed.')));
  await Promise.allSettled([failing, join('first', false), join('second', false), join('urgent', true)]);
  expect(order).toEqual(['urgent', 'first', 'second']);
});

test('while connections arrive, urgent sign-ins begin at once, and others in the end', async () => {
  const [queue, begun] = [new SignInQueue(2), []];
  const connect = async (turns) => {
    for (let turn = 0; turn < turns; turn++) await nextTurn(queue.noteConnection());
  };
  for (const urgent of [false, true]) void queue.run(urgent, async () => begun.push(urgent));
  await connect(10);
  expect(begun).toEqual([true]);
  await connect(10);
  expect(begun).toEqual([true, false]);
});
