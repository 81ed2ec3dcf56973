import { afterEach, beforeEach, expect, test } from '@jest/globals';
import { api } from '../../src/protocol/api/index.ts';
import { copyDevice } from '../support/copies.ts';
import { eventually } from '../support/processes.ts';
import { ManualDevice } from '../support/protocol.ts';
import { Server } from '../support/server.ts';
import { givenModel } from '../support/stage.ts';

// A bad plan shows in the rows that PostgreSQL has read, on any machine and under any load.

const [SMALL, FLEET] = [60, 3000];
const TABLES = ['devices', 'members', 'presence'];
let server, model, upload, device;

beforeEach(async () => {
  server = await Server.start();
  const made = await givenModel(server);
  ({ model, upload } = made);
  device = await new ManualDevice(server.url, made.enrollmentToken).signIn();
  await device.checkIn();
  // This is how autovacuum leaves a small fleet's statistics, until it next comes by.
  await addCopies(0, SMALL);
  await server.query(
    'ALTER TABLE devices SET (autovacuum_enabled = off); ALTER TABLE members SET (autovacuum_enabled = off)',
  );
  await server.query('ANALYZE');
});

afterEach(() => server.stop());

const addCopies = async (from, to) =>
  copyDevice(server, (await server.query('SELECT * FROM devices LIMIT 1'))[0], from, to);

/** A connection hands in its counts as it closes. */
async function rowsRead(table) {
  await server.stop();
  const others = 'SELECT FROM pg_stat_activity WHERE datname = current_database() AND pid <> pg_backend_pid()';
  await eventually(async () => expect(await server.query(others)).toEqual([]));
  const [{ rows }] = await server.query(
    `SELECT pg_stat_get_tuples_returned($1::regclass) + sum(pg_stat_get_tuples_returned(indexrelid)) AS rows
     FROM pg_index WHERE indrelid = $1::regclass`,
    [table],
  );
  return Number(rows);
}

test('devices read only their own rows once a fleet that was analysed with one device has grown', async () => {
  await server.query('DELETE FROM devices WHERE id <> $1', [device.deviceId]);
  await upload('1.0');
  await server.call(api.rollouts.start, { body: { model, release: '1.0' } });
  await eventually(async () => expect((await device.checkIn()).order).not.toBeNull());
  // With no worker, whatever is read from here on is read for the device.
  await server.stop();
  await server.query('ALTER TABLE presence SET (autovacuum_enabled = off)');
  await server.query('VACUUM (FULL, ANALYZE) devices, members, presence');
  // PostgreSQL may keep any plan after five runs. With this, it keeps each from the first.
  const [{ name }] = await server.query('SELECT current_database() AS name');
  await server.query(`ALTER DATABASE ${name} SET plan_cache_mode = force_generic_plan`);
  server.env.TWINBANK_ROLE = 'api';
  await server.start();

  const live = async (bootId) => {
    await device.signIn();
    await server.query('DELETE FROM presence WHERE device_id = $1', [device.deviceId]);
    // The first report makes its row of presence, and the second updates it.
    for (const load of [1, 2]) {
      await device.checkIn({ bootId: `${bootId} ${load}`, health: { metrics: { load } } });
      const seen = () => server.query('SELECT health FROM presence WHERE device_id = $1', [device.deviceId]);
      await eventually(async () => expect(await seen()).toMatchObject([{ health: { metrics: { load } } }]));
    }
  };
  await live('alone');
  // Triggers and foreign keys are off, as they would read the new rows. Any DDL here would discard the cached plans.
  await server.query(`
    SET LOCAL session_replication_role = replica;
    ${TABLES.map(
      (table) => `INSERT INTO ${table} SELECT copy.*
        FROM (SELECT one FROM ${table} one LIMIT 1) original, generate_series(1, ${FLEET}) n, md5(n::text) key,
          jsonb_populate_record(one, jsonb_build_object('id', key, 'device_id', key, 'serial', key)) copy;`,
    ).join('')}`);
  await live('among many');
  const scanned = [];
  for (const table of TABLES) if ((await rowsRead(table)) >= FLEET) scanned.push(table);
  expect(scanned).toEqual([]);
});

test('a rollout to everyone at once does not read every member for each member, also after an earlier one', async () => {
  await addCopies(SMALL, FLEET);
  for (const release of ['1.0', '2.0']) {
    await upload(release);
    const { id } = await server.call(api.rollouts.start, { body: { model, release, policy: { waves: ['100%'] } } });
    const rollout = (endpoint) => server.call(endpoint, { params: { id } });
    await eventually(async () => expect((await rollout(api.rollouts.get)).counts).toEqual({ offered: FLEET + 1 }));
    await rollout(api.rollouts.cancel);
    await eventually(async () => expect((await rollout(api.rollouts.get)).counts).toEqual({ withdrawn: FLEET + 1 }));
    await server.query('ANALYZE');
  }
  expect(await rowsRead('members')).toBeLessThan(FLEET ** 2 / 4);
});
