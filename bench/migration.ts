import { createReadStream } from 'node:fs';
import { join } from 'node:path';
import { pipeline } from 'node:stream/promises';
import { parseArgs } from 'node:util';
import { from as copyFrom } from 'pg-copy-streams';
import { copyTarget, tablePath } from '../dist/operations/backup-format.js';
import { readBackup } from '../dist/operations/restore.js';
import { connect } from '../dist/platform/database/connect.js';
import { applyMigrations } from '../dist/platform/database/migrate.js';
import { withTeardown } from '../dist/platform/teardown.js';
import { COPY_ID } from '../test/support/copies.ts';
import { ROOT } from '../test/support/processes.ts';
import { Server } from '../test/support/server.ts';
import { catchUp, startPostgres } from './server/installation.ts';
import { numbersBelow } from './server/population.ts';
import { printTable } from './support/report.ts';
import { timed } from './support/timing.ts';

const BACKUP = join(ROOT, 'test/fixtures/data/0.1.0/backup');

// What that backup holds: a live rollout, one device in its trial, and one that waits for its turn.
const [ROLLOUT, IN_TRIAL, WAITING] = [3, 'sim-0003', 'sim-0002'];

const { values: flags } = parseArgs({ options: { devices: { type: 'string', default: '1000000' } } });
const devices = Number(flags.devices);
if (!Number.isInteger(devices) || devices < 10) throw new Error('--devices must be a whole number of at least 10.');

async function loadBackup(client) {
  const { migrations, tables } = await readBackup(BACKUP);
  await client.query('BEGIN');
  await applyMigrations(client, migrations);
  for (const table of tables) {
    const rows = createReadStream(tablePath(BACKUP, table.name));
    await pipeline(rows, client.query(copyFrom(`COPY ${copyTarget(table)} FROM STDIN`)));
  }
  for (const table of ['events', 'faults', 'audit_log', 'deliveries'])
    await client.query(`SELECT setval('${table}_id_seq', max(id)) FROM ${table}`);
  // With the pulse of another database, the server would take this one for a restored copy, and pause the rollout.
  await client.query('DELETE FROM pulse; COMMIT');
}

/** A tenth of the copies are in their trial. Version 0.1.0 has a row in the rollout for each of the others too. */
function growFleet(client) {
  const copies = `${numbersBelow(devices)} JOIN originals d ON d.serial = CASE WHEN n % 10 = 0 THEN '${IN_TRIAL}' ELSE '${WAITING}' END`;
  return client.query(`
    CREATE TEMPORARY TABLE originals AS SELECT * FROM devices;
    INSERT INTO devices (id, serial, attributes, tenant_id, model_id, status, public_key, memory, state, release_id)
    SELECT ${COPY_ID}, 'board-' || n,
      jsonb_build_object('site', 's' || n % 19, 'hardwareRevision', 'r' || n % 3, 'assetTag', 'tag-' || n),
      tenant_id, model_id, status, public_key, memory, state, release_id FROM ${copies};
    INSERT INTO presence (device_id, last_seen_at, online_since, health)
    SELECT ${COPY_ID}, now(), now(), health FROM ${copies} JOIN presence ON device_id = d.id;
    INSERT INTO members (device_id, rollout_number, wave, state, attempts, way_back_id, since, admitted_at)
    SELECT ${COPY_ID}, rollout_number, wave, m.state, attempts, way_back_id, now(), CASE WHEN wave IS NOT NULL THEN now() END
    FROM ${copies} JOIN members m ON device_id = d.id AND rollout_number = ${ROLLOUT};
    UPDATE rollouts SET state = 'running', hold = NULL, reason = '', group_id = NULL, group_name = NULL,
      wave_sizes = ARRAY[${Math.ceil(devices / 10)}, ${devices}], wave_opened_at = ARRAY[now()], changed_at = now(), due_at = now()
    WHERE number = ${ROLLOUT}`);
}

await withTeardown(async (teardown) => {
  const { env } = await startPostgres(teardown);
  const client = await connect(env.DATABASE_URL);
  teardown.add(() => client.end());
  await loadBackup(client);
  await growFleet(client);
  await client.query('VACUUM ANALYZE');
  await client.query('CHECKPOINT');
  const [{ count: stored }] = (await client.query('SELECT count(*)::int FROM devices')).rows;

  const server = new Server(env);
  const listening = await timed(() => server.start());
  teardown.add(() => server.stop());
  const counting = await timed(() => catchUp(server));
  const { devices: counted } = await catchUp(server);
  if (counted !== stored) throw new Error(`The summary has ${counted} of the ${stored} devices.`);
  const seconds = (ms) => `${(ms / 1000).toFixed(1)} s`;
  printTable(`From 0.1.0, with ${stored.toLocaleString('en-US')} devices and a rollout in progress`, [
    ['From the start of the server until', 'Time'],
    ['it listens', seconds(listening)],
    ['the fleet summary first answers', seconds(listening + counting)],
  ]);
});
