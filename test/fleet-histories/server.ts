import 'reflect-metadata';
import pg from 'pg';
import { ApiTokensService } from '../../dist/access/api-tokens.service.js';
import { CheckInService } from '../../dist/check-in/check-in.service.js';
import { DownloadService } from '../../dist/check-in/download.service.js';
import { PresenceService } from '../../dist/check-in/presence.service.js';
import { openBlobStore } from '../../dist/platform/blobs/open-store.js';
import { Database } from '../../dist/platform/database/database.js';
import { DatabaseLink } from '../../dist/platform/database/link.js';
import { migrate } from '../../dist/platform/database/migrate.js';
import { Jobs } from '../../dist/platform/jobs/jobs.js';
import { Log } from '../../dist/platform/log.js';
import { Settings } from '../../dist/platform/settings.js';
import { SweepService } from '../../dist/rollouts/sweep.service.js';
import { createApp } from '../../dist/server/app.js';
import { scratch } from '../support/processes.ts';
import { ADMIN_TOKEN, newDatabase, query } from '../support/server.ts';
import { Api } from './api.ts';

/** A change may become due up to a second after it was made. */
const DUE_WITHIN_SECONDS = 1.1;
const MOST_SWEEPS = 4;
const VACUUM_EVERY = 10;

class ErrorLog extends Log {
  errors = [];

  error(message, error) {
    this.errors.push(`${message} ${error?.stack ?? error}`);
  }
}

class ControlledClock {
  ms = Date.now();

  now() {
    return new Date(this.ms);
  }

  skip(seconds) {
    this.ms += Math.round(seconds * 1000);
  }
}

/** The real server in this process, with a database of its own. Its clock and its worker move only when told to. */
export class SteppedServer {
  clock = new ControlledClock();
  #tenants = 0;

  async start(env = {}) {
    const url = await newDatabase();
    await query(url, `ALTER DATABASE ${new URL(url).pathname.slice(1)} SET synchronous_commit = off`);
    await migrate(url);
    const settings = new Settings({ TWINBANK_ROLE: 'api', DATABASE_URL: url, TWINBANK_DATA_DIR: scratch(), ...env });
    const log = (this.log = new ErrorLog(settings));
    const database = (this.database = new Database(await DatabaseLink.open(url, log)));
    const jobs = (this.jobs = await Jobs.connect(database.link, undefined, log));
    const blobs = await openBlobStore(settings);
    this.app = await createApp({ settings, log, clock: this.clock, database, jobs, blobs }, null);
    await this.app.get(ApiTokensService).ensureFirst(ADMIN_TOKEN);
    this.checkIns = this.app.get(CheckInService);
    this.downloads = this.app.get(DownloadService);
    this.sweep = this.app.get(SweepService);
    this.presence = flushingInTurn(this.app.get(PresenceService));
    await this.presence.flush();
    await this.#connect(url);
    return this;
  }

  async stop() {
    await this.app.close();
    await this.jobs.close();
    await this.database.close();
    await this.sql.end();
  }

  /** The API as a new tenant sees it, on a server that has forgotten the tenants before. */
  async newTenant() {
    await this.presence.flush();
    await this.sql.query(this.tenantTables.map((table) => `DELETE FROM ${table}`).join(';'));
    if (++this.#tenants % VACUUM_EVERY === 0) await this.sql.query(`VACUUM ${this.tenantTables.join()}`);
    this.log.errors.length = 0;
    // Some rows are stamped by the machine's clock, so every history begins at its time.
    this.clock.ms = Date.now();
    const { token } = await new Api(this.app, ADMIN_TOKEN).post('/api/v1/tenants', { name: `t${this.#tenants}` });
    return new Api(this.app, token);
  }

  /** Does what a worker would. Returns whether anything was due. */
  async work() {
    await this.presence.flush();
    this.clock.skip(DUE_WITHIN_SECONDS);
    for (let sweeps = 0; sweeps < MOST_SWEEPS; sweeps++) {
      const due = await this.sweep.dueBy(this.clock.now());
      if (due.length === 0) return sweeps > 0;
      for (const { id } of due) await this.sweep.perform(id);
      this.clock.skip(0.001);
    }
    return true;
  }

  async #connect(url) {
    this.sql = new pg.Client(url);
    await this.sql.connect();
    // The server takes a gap in its pulse for its own downtime, and then starts every deadline anew.
    await this.sql.query("UPDATE pulse SET awake_since = 'epoch', slept_at = 'epoch', beat_at = '2999-01-01'");
    // Without triggers and foreign keys, tables can be emptied in any order.
    await this.sql.query('SET session_replication_role = replica');
    const { rows } = await this.sql.query('SELECT tablename FROM pg_tables WHERE schemaname = current_schema()');
    this.tenantTables = [];
    for (const { tablename } of rows)
      if ((await this.sql.query(`SELECT FROM ${tablename} LIMIT 1`)).rowCount === 0) this.tenantTables.push(tablename);
  }
}

/** The server also flushes on a timer of its own, and a flush must not end before one that is under way. */
function flushingInTurn(presence) {
  const flush = presence.flush.bind(presence);
  let last = Promise.resolve();
  presence.flush = () => (last = last.then(flush, flush));
  return presence;
}
