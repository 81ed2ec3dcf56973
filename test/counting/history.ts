import { randomUUID } from 'node:crypto';
import { afterAll, beforeAll } from '@jest/globals';
import { CountingService } from '../../dist/counting/counting.service.js';
import { Database } from '../../dist/platform/database/database.js';
import { DatabaseLink } from '../../dist/platform/database/link.js';
import { migrate } from '../../dist/platform/database/migrate.js';
import { Log } from '../../dist/platform/log.js';
import { Settings } from '../../dist/platform/settings.js';
import { nextRhythm, UNKNOWN_RHYTHM } from '../../src/decisions/device/rhythm.ts';
import { policySchema } from '../../src/protocol/policy.ts';
import { MEMBER_STATES } from '../../src/protocol/states.ts';
import { newDatabase } from '../support/server.ts';

const DEVICES = 24;
export const settings = new Settings({ TWINBANK_POLL_SECONDS: '60' });
export let db, query;

beforeAll(async () => {
  const url = await newDatabase();
  await migrate(url);
  db = new Database(await DatabaseLink.open(url, new Log(settings)));
  query = async (text, values) => (await db.hotPool.query(text, values)).rows;
});

afterAll(() => db.close());

const WEIGHTS = { timePasses: 12, moveMember: 8, changeDevice: 5, failCheck: 4, enroll: 1, remove: 1, startRollout: 1 };
const ACTS = Object.entries(WEIGHTS).flatMap(([act, weight]) => Array(weight).fill(act));

/** Anything may happen to a model's rows, in any order, while time passes. */
export class History {
  now = Date.parse('2030-01-01T00:00:00Z');
  devices = [];
  rollouts = [];
  counting = new CountingService(db, { now: () => new Date(this.now) }, settings);

  static async begin(random) {
    const { id: tenantId } = await db.tenant.create({ data: { name: randomUUID() } });
    const shape = { banks: 2, trialLimit: 3, uboot: 'current', updateBankRule: 'next', allowUnsigned: true };
    const { id: modelId } = await db.model.create({ data: { tenantId, name: 'model', ...shape } });
    const release = await db.release.create({
      data: { tenantId, modelId, version: '2.0', trial: true, files: [], payload: '', chains: [] },
    });
    const history = Object.assign(new History(), { random, owner: { tenantId, modelId }, releaseId: release.id });
    while (history.devices.length < DEVICES) await history.enroll();
    return history;
  }

  get at() {
    return new Date(this.now);
  }

  async enroll() {
    const data = {
      ...this.owner,
      serial: randomUUID(),
      status: 'active',
      state: 'accepted',
      publicKey: randomUUID(),
      createdAt: this.at,
    };
    const attributes = { site: this.random.pick(['north', 'south']), address: randomUUID() };
    this.devices.push(await db.device.create({ data: { ...data, attributes, memory: { troubles: {} } } }));
  }

  async remove() {
    await db.device.delete({ where: { id: this.devices.shift().id } });
  }

  /** Devices report more or less often, so that some keep their rhythm and others lapse. */
  async timePasses() {
    this.now += this.random.pick([1, 20, 45, 45, 100, 400]) * 1000 + 7;
    const reporting = this.devices.filter((_, index) => this.random.chance([0.98, 0.7, 0.2][index % 3]));
    for (const device of reporting) {
      device.rhythm = device.seenAt ? nextRhythm(device.rhythm, this.now - device.seenAt, this.now) : UNKNOWN_RHYTHM;
      device.seenAt = this.now;
    }
    await query(
      `INSERT INTO presence (device_id, last_seen_at, online_since, health, usual_gap_ms, lapse_ms, lapse_ended_at)
       SELECT id, $2, $2, '{}', "usualMs", "lapseMs", to_timestamp(nullif("lapseEndedAt", 0) / 1000)
       FROM json_to_recordset($1) AS r(id uuid, "usualMs" float8, "lapseMs" float8, "lapseEndedAt" float8)
       ON CONFLICT (device_id) DO UPDATE SET last_seen_at = $2, usual_gap_ms = excluded.usual_gap_ms,
         lapse_ms = excluded.lapse_ms, lapse_ended_at = excluded.lapse_ended_at`,
      [JSON.stringify(reporting.map(({ id, rhythm }) => ({ id, ...rhythm }))), this.at],
    );
  }

  async changeDevice() {
    const { random } = this;
    const data = random.pick([
      { status: random.pick(['active', 'active', 'revoked', 'pending']) },
      { labels: { site: random.pick(['north', 'east']), rack: random.pick(['a', 'b']) } },
      { releaseId: random.pick([null, this.releaseId]), attention: random.pick([null, 'stuck']) },
      { memory: { troubles: {}, failing: [] } },
    ]);
    await db.device.update({ where: { id: random.pick(this.devices).id }, data });
  }

  async failCheck() {
    const [{ id }, symptom] = [this.random.pick(this.devices), this.random.pick(['disk', 'modem'])];
    const memory = { failing: [symptom], troubles: { [symptom]: { failingSince: this.now } } };
    await db.device.update({ where: { id }, data: { memory } });
    await db.fault.create({ data: { modelId: this.owner.modelId, deviceId: id, symptom, at: this.at } });
  }

  async startRollout() {
    const [soakSeconds, deadlineSeconds] = [this.random.pick([0, 120, 600]), this.random.pick([60, 300, 900])];
    const policy = policySchema.parse({
      soakSeconds,
      deadlineSeconds,
      spreadBy: this.random.pick([['site'], ['rack']]),
    });
    const times = { startAt: this.at, changedAt: this.at, judgedSince: this.at, waveOpenedAt: [this.at] };
    const data = { ...this.owner, ...times, releaseId: this.releaseId, policy, state: 'running', startedBy: 'test' };
    this.rollouts.push(await db.rollout.create({ data }));
  }

  async moveMember() {
    if (this.rollouts.length === 0) return this.startRollout();
    const { random } = this;
    const key = { deviceId: random.pick(this.devices).id, rolloutNumber: random.pick(this.rollouts).number };
    if (random.chance(0.1)) return db.member.deleteMany({ where: key });
    const place = {
      state: random.pick(MEMBER_STATES),
      attempts: random.pick([0, 1]),
      failure: random.pick([null, 'checks']),
    };
    const update = {
      ...place,
      wave: random.pick(place.state === 'accepted' ? [1, 2] : [1, 2, 2, null]),
      since: this.at,
    };
    await db.member.upsert({
      where: { deviceId_rolloutNumber: key },
      update,
      create: { ...key, ...update, admittedAt: this.at },
    });
  }

  /** Returns what it has done. */
  async step() {
    const acts = [1, 2, 3].map(() => this.random.pick(ACTS));
    for (const act of acts) await this[act]();
    return acts;
  }

  async counted() {
    const pulse = { beatAt: this.at, awakeSince: new Date(0), sleptAt: new Date(0) };
    await db.pulse.upsert({ where: { id: 1 }, update: pulse, create: { id: 1, ...pulse } });
    return this.counting.upToDate(this.owner.modelId, [], (opened) => opened);
  }
}
