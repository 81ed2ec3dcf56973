import { afterEach, expect, test } from '@jest/globals';
import { api } from '../../src/protocol/api/index.ts';
import { FloatingAddress } from '../support/floating-address.ts';
import { Postgres } from '../support/postgres.ts';
import { eventually } from '../support/processes.ts';
import { expectCountsRight } from '../support/recount.ts';
import { Server } from '../support/server.ts';
import { givenFleet, LONG } from '../support/stage.ts';

const DEVICES = 4;
const [servers, ends] = [[], []];

afterEach(async () => {
  try {
    for (const server of servers.splice(0)) await eventually(() => expectCountsRight(server));
  } finally {
    while (ends.length > 0) await ends.pop()();
  }
});

function removed(postgres) {
  ends.push(() => postgres.remove());
  return postgres;
}

/** A fleet on 1.0, and a server that reaches its database as an ordinary role through a floating address. */
async function givenInstallation(prepare = []) {
  const primary = await removed(new Postgres()).create().start();
  await primary.givenOwner('fleet');
  await primary.admin(prepare, 'fleet');
  const address = await new FloatingAddress().start(primary.port);
  ends.push(() => address.stop());
  const server = await Server.start({ DATABASE_URL: primary.url('fleet', 'fleet', address.port) });
  ends.push(async () => expect((await server.stop()).status).toBe(0));
  servers.push(server);
  const scene = await givenFleet(server, { devices: DEVICES, running: '1.0' });
  ends.push(() => scene.fleet.stop());
  const notices = async () =>
    (await server.client.all(api.auditLog.list)).map(({ action }) => action).filter((name) => /^database/.test(name));
  return { primary, address, server, scene, notices };
}

async function revert(scene) {
  await scene.control('revert');
  await scene.reaches('reverted');
  await scene.flashShows({ '1.0': DEVICES });
}

async function isHeldAfterTheLoss({ scene, server, notices }) {
  await scene.reaches({ state: 'paused', hold: 'operator', reason: expect.stringContaining('has failed over') });
  await scene.reports(6);
  expect(scene.flash()).toEqual({ '1.0': DEVICES });
  expect(await notices()).toEqual(['database.failover']);
  // A record that was read as doubted is written anew, even if its device has nothing to tell.
  expect(await server.query('SELECT DISTINCT losses_seen FROM devices')).toEqual([{ losses_seen: 1 }]);
}

/** A snapshot is known by its age, which the server reads from the pulse once a second. */
const beatOf = async (postgres) => (await postgres.admin('SELECT beat_at FROM pulse', 'fleet'))[0].beat_at;

const HIDE_TIMELINE = ['pg_control_system', 'pg_walfile_name', 'pg_current_wal_lsn'].map(
  (name) => `REVOKE EXECUTE ON FUNCTION ${name} FROM PUBLIC`,
);

test.each([
  ['a lagging standby is promoted', { standby: true }, []],
  ['a lagging standby is promoted on a host that hides its timeline', { standby: true }, HIDE_TIMELINE],
  ['a snapshot of the disk takes over', { standby: false }, []],
])('a revert is lost as %s, and the rollout waits for a person', async (_, kind, prepare) => {
  const installation = await givenInstallation(prepare);
  const { primary, address, scene } = installation;
  await scene.rollOut('2.0', { waves: [2], soakSeconds: LONG, deadlineSeconds: 2 * LONG });
  const lagging = removed(await primary.copy(kind));
  await eventually(() => expect(scene.flash()['2.0 in trial']).toBe(2));
  await revert(scene);
  if (!kind.standby)
    await eventually(async () => expect((await beatOf(primary)) - (await beatOf(lagging))).toBeGreaterThan(3000));

  await primary.stop('SIGQUIT');
  if (kind.standby) await lagging.promote();
  address.target = lagging.port;
  await isHeldAfterTheLoss(installation);
  await revert(scene);
});

test('the old host vanishes without a word, after the revert of a rollout that had completed', async () => {
  const installation = await givenInstallation();
  const { primary, address, scene, server } = installation;
  await scene.rollOut('2.0', { waves: ['100%'], watchSeconds: LONG });
  await scene.reaches('completed');
  const lagging = removed(await primary.copy({ standby: true }));
  await revert(scene);

  await lagging.promote();
  address.freeze();
  address.target = lagging.port;
  await eventually(() => expect(server.process.stderr).toContain('Connecting to the database anew'));
  await isHeldAfterTheLoss(installation);
  await revert(scene);
});

test('neither a crash nor connections that die in silence are taken for a failover', async () => {
  const { primary, address, scene, server, notices } = await givenInstallation();
  await scene.rollOut('2.0', { waves: [2], soakSeconds: 1 });
  await primary.stop('SIGQUIT');
  await primary.start();
  await scene.reports(2);

  // An evaluation is left in the middle of its transaction, with the rollout's lock.
  const stranded = primary.admin('BEGIN; LOCK members; SELECT pg_sleep(2); COMMIT', 'fleet');
  const waiting = "SELECT FROM pg_stat_activity WHERE wait_event = 'relation'";
  await eventually(async () => expect(await primary.admin(waiting)).not.toEqual([]), undefined, 10);
  address.freeze();
  await stranded;

  await scene.reaches({ state: 'completed', failures: [] });
  await scene.flashShows({ '2.0': DEVICES });
  expect(server.process.stderr).toContain('PostgreSQL has stopped answering');
  expect(await notices()).toEqual([]);
});

test('with two hosts in the URL, the server follows the one that takes writes', async () => {
  const primary = await removed(new Postgres()).create().start();
  await primary.givenOwner('fleet');
  await (await Server.start({ DATABASE_URL: primary.url('fleet') })).stop();
  const standby = removed(await primary.copy({ standby: true }));
  const hosts = `127.0.0.1:${standby.port},127.0.0.1:${primary.port}`;
  const server = await Server.start({ DATABASE_URL: `postgresql://fleet:secret@${hosts}/fleet` });
  ends.push(() => server.stop());
  await server.call(api.groups.create, { body: { name: 'before' } });

  await primary.stop('SIGQUIT');
  expect((await fetch(`${server.url}/readyz`)).status).toBe(503);
  await standby.promote();
  await eventually(() => server.call(api.groups.create, { body: { name: 'after' } }));
  expect(await standby.admin('SELECT name FROM groups', 'fleet')).toEqual([{ name: 'after' }]);
});
