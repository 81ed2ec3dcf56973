import { once } from 'node:events';
import { readFileSync, rmSync } from 'node:fs';
import { get } from 'node:http';
import { join } from 'node:path';
import { text } from 'node:stream/consumers';
import { startEmbeddedPostgres } from '../../dist/platform/database/embedded-postgres.js';
import { api } from '../../src/protocol/api/index.ts';
import { copyDevice } from '../../test/support/copies.ts';
import { scratch } from '../../test/support/processes.ts';
import { ADMIN_TOKEN, Server } from '../../test/support/server.ts';
import { startBareNest } from './baselines.ts';
import { BenchModel } from './fleet.ts';
import { Load } from './load/load.ts';
import { beginFailing, POLL_SECONDS, seedPresence } from './population.ts';

export const pidOf = (server) => server.process.child.pid;
export const portOf = (server) => Number(server.env.TWINBANK_PORT);

export async function startPostgres(teardown) {
  const folder = scratch();
  teardown.add(() => rmSync(folder, { recursive: true }));
  const { url, stop } = await startEmbeddedPostgres(folder);
  teardown.add(stop);
  const pid = parseInt(readFileSync(join(folder, 'postgres/postmaster.pid'), 'utf8'));
  return { pid, env: { DATABASE_URL: url, TWINBANK_DATA_DIR: folder } };
}

/** The fleet summary waits until the counters have caught up. That can take longer than `fetch` would wait. */
export async function catchUp(server) {
  const request = get(server.url + api.devices.fleet.path, { headers: { authorization: `Bearer ${ADMIN_TOKEN}` } });
  const [response] = await once(request, 'response');
  const body = await text(response);
  if (response.statusCode !== 200) throw new Error(`The fleet summary failed: ${body}`);
  return JSON.parse(body);
}

/** A server with a PostgreSQL of its own, a seeded fleet, and a load generator that speaks for that fleet. */
export class Installation {
  /** The simulated boards that have taken the place of seeded devices, by number. */
  boards = new Map();

  static async start(teardown, { devices, ailing = true, pollSeconds = POLL_SECONDS }) {
    const postgres = await startPostgres(teardown);
    const env = { ...postgres.env, TWINBANK_POLL_SECONDS: String(pollSeconds) };
    const installation = Object.assign(new Installation(), { teardown, devices, ailing, postgres, env });
    installation.server = await installation.addProcess();
    await installation.requireDurableCommits();
    await installation.seed();
    await installation.startLoad();
    return installation;
  }

  async addProcess(env = {}) {
    const server = await Server.start({ ...this.env, ...env });
    this.teardown.add(() => server.stop());
    return server;
  }

  replica() {
    return (this.startingReplica ??= this.addProcess({ TWINBANK_ROLE: 'api' }));
  }

  baseline() {
    return (this.startingBaseline ??= startBareNest(this.env.DATABASE_URL, this.teardown));
  }

  async requireDurableCommits() {
    const [durable] = await this.server.query(
      "SELECT current_setting('fsync') || current_setting('synchronous_commit') AS it",
    );
    if (durable.it !== 'onon') throw new Error('Commits are not durable.');
  }

  async seed() {
    const { server, devices, ailing } = this;
    this.model = await BenchModel.make(server, 'fleet');
    // The seeded devices have no use for the board that they are copies of, and no wave must wait for it.
    await server.query('DELETE FROM devices');
    await copyDevice(server, this.model.row, 0, devices);
    await seedPresence(server, devices, ailing);
    if (ailing) await beginFailing(this);
    await this.settle();
  }

  async startLoad() {
    const { server, model, devices, ailing } = this;
    const [{ secret }] = await server.query("SELECT secret FROM server_keys WHERE purpose = 'token'");
    const serverKeyIds = (await server.query("SELECT id FROM server_keys WHERE purpose = 'order'")).map(({ id }) => id);
    const report = { ...model.board.report(), serverKeyIds };
    this.credentials = { secret, keyGeneration: model.row.key_generation };
    this.load = new Load();
    this.teardown.add(() => this.load.stop());
    await this.load.ask('adopt', { credentials: this.credentials, report, devices, ailing });
  }

  /** After bulk SQL, so that what is measured next does not pay for it. The seeded silences are not the server's. */
  async settle(server = this.server) {
    await server.hasNeverBeenAway();
    await catchUp(server);
    await server.query('VACUUM ANALYZE');
  }

  /** A plan for the load generator, in which the whole fleet checks in at the server. */
  checkIns(more = {}) {
    const pids = { server: pidOf(this.server), PostgreSQL: this.postgres.pid };
    return { path: api.deviceProtocol.checkIn.path, targets: [this.wholeFleetAt(portOf(this.server))], pids, ...more };
  }

  /** The same requests, to a route of the baseline. */
  async bare(path) {
    const { port, pid } = await this.baseline();
    return { path, targets: [this.wholeFleetAt(port)], pids: { server: pid, PostgreSQL: this.postgres.pid } };
  }

  wholeFleetAt(port) {
    return { port, from: 0, to: this.devices };
  }

  /** Adds to the result how often the work rewrote a device, to be sure that it is the work that it is said to be. */
  async withWrites(work, server = this.server) {
    const writes = async () => Number((await server.query('SELECT sum(revision) FROM devices'))[0].sum);
    const before = await writes();
    return [await work(), (await writes()) - before];
  }
}
