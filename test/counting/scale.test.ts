import { afterAll, beforeAll, expect, test } from '@jest/globals';
import { api } from '../../src/protocol/api/index.ts';
import { copyDevice } from '../support/copies.ts';
import { eventually } from '../support/processes.ts';
import { ManualDevice } from '../support/protocol.ts';
import { expectCountsRight, miscountsIn } from '../support/recount.ts';
import { Server } from '../support/server.ts';
import { givenModel, isEvaluated } from '../support/stage.ts';

// Cost shows in the rows that PostgreSQL reads and holds, on any machine and under any load.

const FLEET = 3000;
let server, model;

const countOf = async (rows) => Number((await server.query(`SELECT count(*) FROM ${rows}`))[0].count);
const start = (more = {}) => server.call(api.rollouts.start, { body: { model, release: '1.0', ...more } });
const ask = (endpoint, { id }, query) => server.call(endpoint, { params: { id }, query });
const hasCounts = (rollout, counts) =>
  eventually(async () => expect((await ask(api.rollouts.get, rollout)).counts).toEqual(counts));

async function cancel(rollout) {
  await ask(api.rollouts.cancel, rollout);
  await eventually(async () => expect(await countOf("rollouts WHERE due_at < now() + '10 seconds'")).toBe(0));
}

beforeAll(async () => {
  server = await Server.start({ TWINBANK_POLL_SECONDS: '600' });
  const made = await givenModel(server);
  ({ model } = made);
  await made.upload('1.0');
  await (await new ManualDevice(server.url, made.enrollmentToken).signIn()).checkIn();
  await eventually(async () => expect(await countOf('presence')).toBe(1));
  await copyDevice(server, (await server.query('SELECT * FROM devices'))[0], 1, FLEET);
  await server.query(`
    UPDATE devices SET pinned = serial LIKE 'board-1_',
      attributes = attributes || jsonb_build_object('address', serial, 'rack', 'r' || length(serial));
    INSERT INTO presence (device_id, last_seen_at, online_since, health, usual_gap_ms)
    SELECT id, now(), now(), '{"checks": {}, "metrics": {"heat": 40}}', 1000 FROM devices
    ON CONFLICT (device_id) DO UPDATE SET health = excluded.health`);
  expect((await server.call(api.devices.fleet)).devices).toBe(FLEET);
});

afterAll(async () => {
  await server.stop();
  await expectCountsRight(server);
});

test('an attribute that differs on every device does not multiply the tallies', async () => {
  expect(await countOf('tallies')).toBeLessThan(100);
});

test('a report that comes on time is no change to count', async () => {
  const noted = async () => (await server.query('SELECT last_value FROM changed_devices_id_seq'))[0].last_value;
  const before = await noted();
  // The server stores the time of a lapse that never was as zero.
  await server.query(`
    UPDATE presence SET last_seen_at = now(), lapse_ended_at = 'epoch'
    WHERE device_id IN (SELECT id FROM devices WHERE serial LIKE 'board-%')`);
  expect(await noted()).toBe(before);
});

test('a rollout has rows only for the devices that it has reached, and lists them all', async () => {
  const rollout = await start();
  await hasCounts(rollout, { offered: 5, skipped: 10, pending: FLEET - 15 });
  expect(await countOf('members')).toBe(5);
  const listed = (query) => server.client.all(api.rollouts.members, { params: { id: rollout.id }, query });
  const [byId, byTrouble] = [await listed({ sort: 'id' }), await listed({ sort: 'trouble' })];
  const ids = (await server.query('SELECT id FROM devices ORDER BY id')).map(({ id }) => id);
  expect(byId.map(({ deviceId }) => deviceId)).toEqual(ids);
  expect([byTrouble.length, byTrouble.findLastIndex(({ state }) => state === 'offered')]).toEqual([FLEET, 4]);
  expect((await listed({ state: 'skipped' })).map(({ reason }) => reason)).toEqual(Array(10).fill('It is pinned.'));

  await cancel(rollout);
  await hasCounts(rollout, { withdrawn: FLEET - 10, skipped: 10 });
  expect(await countOf('members')).toBe(5);
});

test('evaluations and the fleet summary read no row of a device that has not changed', async () => {
  const rollout = await start();
  await hasCounts(rollout, { offered: 5, skipped: 10, pending: FLEET - 15 });
  await server.query('ANALYZE');
  const before = await rowsReadUntilStop();
  await server.start();
  for (let round = 0; round < 2; round++) {
    await isEvaluated(server, rollout.id);
    await server.call(api.devices.fleet);
  }
  expect((await rowsReadUntilStop()) - before).toBeLessThan(FLEET / 3);
  await server.start();
  await cancel(rollout);
});

/** A connection hands in its counts as it closes. */
async function rowsReadUntilStop() {
  await server.stop();
  const others = 'pg_stat_activity WHERE datname = current_database() AND pid <> pg_backend_pid()';
  await eventually(async () => expect(await countOf(`${others} AND backend_type = 'client backend'`)).toBe(0));
  const [{ sum }] = await server.query(`
    SELECT sum(seq_tup_read + idx_tup_fetch) FROM pg_stat_user_tables
    WHERE relname IN ('devices', 'presence', 'tally_entries', 'members', 'faults')`);
  return Number(sum);
}

test('a group or a policy may name values that the tallies did not tell apart', async () => {
  const filter = [{ key: 'address', values: ['board-7', 'board-70', 'board-700', 'board-701'] }];
  await server.call(api.groups.create, { body: { name: 'few', filter } });
  const rollout = await start({ group: 'few', policy: { maxInFlightPer: [{ attribute: 'rack', max: 1 }] } });
  await hasCounts(rollout, { offered: 3, pending: 1 });
  expect(await countOf('tallies')).toBeLessThan(250);
  await cancel(rollout);
});

test('a metric is compared with a panel of controls, also on devices that were not in it', async () => {
  const rollout = await start({ policy: { waves: [5, 1500], metrics: [{ name: 'heat', maxRise: 5 }] } });
  const members = `members WHERE rollout_number = ${rollout.number}`;
  const heat = (degrees, where = 'TRUE') =>
    server.query(
      `UPDATE presence SET last_seen_at = now(), health = '{"checks": {}, "metrics": {"heat": ${degrees}}}' WHERE ${where}`,
    );
  await eventually(async () => expect(await countOf(`${members} AND baseline IS NOT NULL`)).toBe(1005));

  // A hot afternoon comes before the second wave, and the release adds two degrees to it.
  await heat(60);
  await server.query(
    'UPDATE rollouts SET wave = 2, wave_opened_at = wave_opened_at || now(), due_at = now(), revision = revision + 1 WHERE id = $1',
    [rollout.id],
  );
  await eventually(async () => expect(await countOf(`${members} AND wave IS NOT NULL`)).toBe(1500));
  await heat(62, `device_id IN (SELECT device_id FROM ${members} AND wave IS NOT NULL)`);
  await server.query(
    `UPDATE members SET state = 'soaked', soaked = true, attempts = 1 WHERE rollout_number = ${rollout.number} AND wave IS NOT NULL`,
  );
  await eventually(async () => expect(await countOf(`${members} AND shifts = '{"heat": 2}'`)).toBe(1500));
  await cancel(rollout);
});

test('counts that were damaged are rebuilt', async () => {
  await server.query(`
    DELETE FROM tally_entries WHERE device_id IN (SELECT id FROM devices WHERE serial LIKE 'board-2_');
    UPDATE tallies SET count = count + 3; UPDATE member_counts SET count = count + 1`);
  expect(await miscountsIn(server)).not.toEqual([]);
  const { status, stderr } = await server.cli('fleet', '--recount');
  expect({ status, stderr }).toEqual({
    status: 0,
    stderr: expect.stringMatching(`Counted ${FLEET} devices anew, and corrected [1-9]`),
  });
  await expectCountsRight(server);
  expect(await server.call(api.devices.recount)).toEqual({ devices: FLEET, corrected: 0 });
});

test('bad news is judged before a backlog of other changes has been counted', async () => {
  const rollout = await start({ policy: { maxFailures: 0 } });
  await hasCounts(rollout, { offered: 5, skipped: 10, pending: FLEET - 15 });
  await server.stop();
  await server.query(`UPDATE devices SET labels = '{"site": "moved"}'`);
  await server.query(
    `UPDATE members SET state = 'quarantined', failure = 'checks', attempts = 1 WHERE rollout_number = ${rollout.number}`,
  );
  // Notes how much was left to count in the very transaction that reverts.
  await server.query(`
    CREATE TABLE left_at_revert (devices bigint);
    CREATE FUNCTION note_backlog() RETURNS trigger LANGUAGE plpgsql AS $$ BEGIN
      INSERT INTO left_at_revert SELECT count(*) FROM changed_devices; RETURN NULL; END $$;
    CREATE TRIGGER note_backlog AFTER INSERT ON blocks FOR EACH ROW EXECUTE FUNCTION note_backlog()`);
  await server.start();
  await eventually(async () => expect(await countOf('left_at_revert')).toBe(1));
  expect(await countOf(`left_at_revert WHERE devices >= ${FLEET - 1000}`)).toBe(1);
});
