import { randomUUID } from 'node:crypto';
import { afterAll, afterEach, beforeAll, expect } from '@jest/globals';
import { api } from '../../src/protocol/api/index.ts';
import { modelFieldsOf, specOfFlavour } from '../../src/simulator/board/flavours.ts';
import { DEFAULT_SPEC } from '../../src/simulator/board/spec.ts';
import { factoryFirmware } from '../../src/simulator/board/storage.ts';
import { everyShare, faultOf } from '../../src/simulator/faults.ts';
import { formOf, Vendor } from '../../src/simulator/vendor.ts';
import { IMAGE_TYPES, RECORDED, TRUSTED } from './fixtures.ts';
import { eventually } from './processes.ts';
import { expectCountsRight } from './recount.ts';
import { RedisServer } from './redis.ts';
import { newDatabase, Server } from './server.ts';
import { WatchedFleet } from './watched-fleet.ts';

const ASK_EVERY_MS = 300;

/** A soak or a deadline, in seconds, that outlasts any test. It ends only when the test lets the time pass. */
export const LONG = 600;

/** Boards report after each jump of the clock, and a jump is too short to make one of them silent or offline. */
const JUMP_SECONDS = 200;
const MOST_JUMPS = 60;

export const vendor = new Vendor(IMAGE_TYPES);
export const trusted = [...TRUSTED, vendor.signer.certificate];

/** 1.0 and 2.0 are the capsules that U-Boot's own tool made. */
export const RELEASES = { '1.0': RECORDED.a, '2.0': RECORDED.b, '3.0': vendor.build('3.0', 12) };

const flavoured = new Map();

/** The same three versions, as the maker of such boards would build them. */
export function releasesOf(flavour) {
  const build = (version, index) => [version, vendor.buildFor(specOfFlavour(flavour), version, 10 + index)];
  if (!flavoured.has(flavour)) flavoured.set(flavour, Object.fromEntries(Object.keys(RELEASES).map(build)));
  return flavoured.get(flavour);
}

export function versionOf(firmware, releases = RELEASES) {
  const hashes = firmware.map(({ sha256 }) => sha256).join();
  const factory = firmware.map((_, image) => factoryFirmware(image).sha256).join();
  return hashes === factory
    ? 'factory'
    : (Object.keys(releases).find((version) => releases[version].payloadHashes.join() === hashes) ?? 'mixed');
}

export const currentTest = () => expect.getState().currentConcurrentTestName?.() ?? expect.getState().currentTestName;

/**
 * A server for the tests of one file. Each test makes a model of its own on it, so they can run side by side.
 * They share its clock, so a test that lets time pass must not be `test.concurrent`.
 * With TEST_QUEUE=redis, its queue is on a Redis of its own.
 */
export function useServer(envOf = () => ({})) {
  const stage = { server: null };
  const redis = process.env.TEST_QUEUE === 'redis' ? new RedisServer() : null;
  const owners = new Map();
  const endScenes = (isOver) =>
    Promise.all([...owners].flatMap(([scene, test]) => (isOver(test) && owners.delete(scene) ? scene.end() : [])));
  beforeAll(async () => {
    const env = { ...(redis && { REDIS_URL: (await redis.start()).url }), ...(await envOf()) };
    stage.server = await new Server({ DATABASE_URL: await newDatabase(), ...env }).withTestClock().start();
  });
  afterEach(() => endScenes((test) => test === currentTest()));
  afterAll(async () => {
    await endScenes(() => true);
    const { stderr } = await stage.server.stop();
    await expectCountsRight(stage.server);
    const jobs = await redis?.command('get', '{twinbank}:advance-rollout:id').finally(() => redis.stop());
    expect(stderr).not.toMatch(/"level":"error"|Warning/);
    if (redis) expect(Number(jobs)).toBeGreaterThan(10);
  });
  stage.givenModel = (fields) => givenModel(stage.server, fields);
  stage.endsWithTest = (scene) => {
    owners.set(scene, currentTest());
    return scene;
  };
  stage.givenFleet = async (options) => stage.endsWithTest(await givenFleet(stage.server, options));
  return stage;
}

export async function givenModel(server, fields = {}) {
  const model = fields.name ?? `model-${randomUUID().slice(0, 8)}`;
  const certificates = trusted.map((certificate) => certificate.toString());
  await server.call(api.models.create, {
    body: { name: model, banks: 2, imageTypes: IMAGE_TYPES, certificates, ...fields },
  });
  const { token: enrollmentToken } = await server.call(api.enrollmentTokens.create, { body: { model } });
  const upload = (version, files = RELEASES[version].files, query = {}) =>
    server.call(api.releases.upload, { params: { model }, query: { version, ...query }, body: formOf(files) });
  return { model, enrollmentToken, upload };
}

export async function givenFleet(server, { devices, running, flavour, board = {}, ...options }) {
  const { banks, uboot, trialLimit, updateBankRule } = board;
  const spec = {
    ...(flavour ? specOfFlavour(flavour) : { ...DEFAULT_SPEC, imageTypes: IMAGE_TYPES }),
    trusted,
    ...board,
  };
  const fields = flavour ? modelFieldsOf(spec) : { banks: banks ?? 2, uboot, trialLimit, updateBankRule };
  const releases = flavour ? releasesOf(flavour) : RELEASES;
  const { model, enrollmentToken, upload } = await givenModel(server, fields);
  for (const [version, { files }] of Object.entries(releases)) await upload(version, files);
  const fleet = new WatchedFleet({
    url: server.url,
    enrollmentToken,
    spec,
    serialPrefix: `${model}-`,
    maxPollSeconds: 0.4,
    clock: server.clock && (() => server.clock.after(0).getTime()),
    ...options,
  });
  const scene = new Scene(server, model, fleet, releases);
  await fleet.add(devices);
  if (running) {
    await scene.rollOut(running, { waves: ['100%'], soakSeconds: 0, watchSeconds: 0 });
    await scene.reaches('completed');
    for (const device of fleet.devices) device.orders.length = 0;
  }
  return scene;
}

export const stopRollouts = (server, model) =>
  server.query(
    // Whoever changes several rollouts locks their model first.
    `UPDATE rollouts SET due_at = NULL, active = false, judged_since = NULL, revision = revision + 1
     WHERE model_id = ANY (ARRAY(SELECT id FROM models WHERE name = $1 FOR NO KEY UPDATE))`,
    [model],
  );

/** Has the rollout evaluated once more, with all that has changed until now, and waits for that. */
export async function isEvaluated(server, id) {
  const asked = new Date(server.clock?.after(0) ?? Date.now());
  await server.query('UPDATE rollouts SET due_at = $2, revision = revision + 1 WHERE id = $1', [id, asked]);
  await eventually(async () =>
    expect(await server.query('SELECT FROM rollouts WHERE id = $1 AND due_at <= $2', [id, asked])).toEqual([]),
  );
}

/** A model, its simulated boards, and its latest rollout. */
export class Scene {
  constructor(server, model, fleet, releases) {
    Object.assign(this, { server, model, fleet, releases, devices: fleet.devices });
  }

  /** Boards and rollouts that went on would slow the other tests down. */
  async end() {
    await this.fleet.stop();
    await stopRollouts(this.server, this.model);
  }

  withFault(version, kind, { on = 1, ...more } = {}) {
    const showsOn = typeof on === 'number' ? everyShare(on) : on;
    this.fleet.faults.push({
      kind,
      showsOn,
      isIn: ({ sha256 }) => this.releases[version].payloadHashes.includes(sha256),
      ...more,
    });
  }

  async rollOut(release, policy = {}, more = {}) {
    const body = { model: this.model, release, policy: { soakSeconds: 0.5, ...policy }, ...more };
    const rollout = await this.server.call(api.rollouts.start, { body });
    this.id = rollout.id;
    return rollout;
  }

  rollout() {
    return this.server.call(api.rollouts.get, { params: { id: this.id } });
  }

  control(verb, body = {}) {
    return this.server.call(api.rollouts[verb], { params: { id: this.id }, body });
  }

  /** Waits until the rollout has that state, or those fields. */
  reaches(fields, seconds) {
    return eventually(
      async () => {
        const rollout = await this.rollout();
        expect(rollout).toMatchObject(typeof fields === 'string' ? { state: fields } : fields);
        return rollout;
      },
      seconds,
      ASK_EVERY_MS,
    );
  }

  async timeline(devices = false) {
    return (
      await this.server.client.all(api.rollouts.events, { params: { id: this.id }, query: { devices } })
    ).toReversed();
  }

  device(device, verb = 'get', body = undefined) {
    return this.server.call(api.devices[verb], { params: { device: device.options.serial }, body });
  }

  /** Read from the boards' flash, not from the server. */
  flash() {
    return this.fleet.tally((firmware) => versionOf(firmware, this.releases));
  }

  flashShows(tally) {
    return eventually(() => expect(this.flash()).toEqual(tally));
  }

  /** Boards by the kinds of order that they have carried out, in order. */
  paths() {
    const paths = {};
    for (const { orders } of this.devices) {
      const path = orders.map(({ kind }) => kind).join(' ') || 'nothing';
      paths[path] = (paths[path] ?? 0) + 1;
    }
    return paths;
  }

  /** Waits until every board has reported that many more times, to show that something does not happen. */
  async reports(times = 4) {
    const before = new Map(this.reporting().map((device) => [device, device.reports]));
    const behind = () => this.reporting().filter((device) => device.reports < before.get(device) + times);
    await eventually(() => expect(behind()).toHaveLength(0));
  }

  reporting() {
    return this.devices.filter(({ offline, unreachable, board, options }) => {
      const { kind, onceAccepted } = faultOf(options.faults, board.runningFirmware, options.number) ?? {};
      const cutOff = kind === 'cuts-network' && (!onceAccepted || board.active.accepted);
      return !offline && !unreachable && !cutOff && kind !== 'goes-silent';
    });
  }

  /** Waits until the server has stored a report that each board made from now on. */
  async isHeard() {
    // The first report may have been on its way already.
    await this.reports(1);
    const since = this.server.clock.after(0);
    const unheard = () =>
      this.server.query(
        `SELECT serial FROM devices d LEFT JOIN presence p ON p.device_id = d.id
         WHERE serial = ANY ($1) AND (p.last_seen_at > $2) IS NOT TRUE`,
        [this.reporting().map(({ options }) => options.serial), since],
      );
    await this.reports(1);
    await eventually(async () => expect(await unheard()).toEqual([]), undefined, ASK_EVERY_MS);
  }

  /** Puts the server's clock forward while the boards go on reporting. */
  async timePasses(seconds) {
    await this.isHeard();
    for (let left = seconds; left > 0; left -= JUMP_SECONDS) {
      await this.jump(Math.min(left, JUMP_SECONDS));
      await this.isHeard();
    }
  }

  async isEvaluated() {
    if (this.id) await isEvaluated(this.server, this.id);
  }

  async jump(seconds) {
    // The server takes a gap in its pulse for its own downtime, and then starts every deadline anew.
    const beatAt = this.server.clock.after(seconds + LONG);
    await eventually(async () =>
      expect(await this.server.query('UPDATE pulse SET beat_at = $1 RETURNING id', [beatAt])).toHaveLength(1),
    );
    this.server.clock.skip(seconds);
  }

  /** Lets time pass in steps until the rollout has that state or those fields, or until the check holds. */
  async timePassesUntil(wanted) {
    const fields = typeof wanted === 'string' ? { state: wanted } : wanted;
    const check = async () => {
      const rollout = await this.rollout();
      if (typeof wanted === 'function') await wanted(rollout);
      else expect(rollout).toMatchObject(fields);
      return rollout;
    };
    for (let steps = 0; steps < MOST_JUMPS; steps++) {
      const rollout = await check().catch(() => null);
      if (rollout) return rollout;
      await this.jump(JUMP_SECONDS);
      await this.isHeard();
    }
    return check();
  }

  timePassesUntilFlashShows(tally) {
    return this.timePassesUntil(() => expect(this.flash()).toEqual(tally));
  }

  /** The boards whose flash has ever been written with an update. */
  updated() {
    return this.devices.filter(({ orders }) => orders.some(({ kind }) => kind === 'update'));
  }

  async powerCycle(devices, times = 1) {
    const cycle = (device) => {
      for (let count = 0; count < times; count++) device.reboot();
    };
    await Promise.all(devices.map((device) => this.fleet.betweenReports(device, () => cycle(device))));
  }

  async disconnect(devices) {
    await Promise.all(devices.map((device) => this.fleet.betweenReports(device, () => (device.offline = true))));
  }
}
