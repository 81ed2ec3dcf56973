import { CountingService } from '../../../dist/counting/counting.service.js';
import { Clock } from '../../../dist/platform/clock.js';
import { Database } from '../../../dist/platform/database/database.js';
import { DatabaseLink } from '../../../dist/platform/database/link.js';
import { Log } from '../../../dist/platform/log.js';
import { Settings } from '../../../dist/platform/settings.js';
import { CatalogCache } from '../../../dist/releases/catalog-cache.js';
import { DriverService } from '../../../dist/rollouts/driver.service.js';
import { COPY_ID } from '../../../test/support/copies.ts';
import { inTurn, spreadOf, timed } from '../../support/timing.ts';
import { offeredBy } from '../canaries.ts';
import { portOf } from '../installation.ts';
import { beginFailing, has, numbersBelow, PATIENT_POLICY, ROLLOUT_AGE } from '../population.ts';
import { atMost } from '../scorecard.ts';

const [WARM_UPS, SAMPLES] = [4, 11];

const [FAILED, SOAKING] = ['n % 997 = 5', 'n % 47 = 7'];
const INQUIRY = {
  symptom: 'services',
  stage: 'returning',
  since: null,
  strikes: 0,
  episodes: 1,
  lasting: true,
  probe: false,
  afterSoak: false,
  cameAfterMs: 0,
  holdMs: PATIENT_POLICY.warmUpSeconds * 1000,
  canProbe: false,
};

/** A live rollout that no worker attends to. This process evaluates it, and an API process takes the reports. */
class Evaluated {
  static async start(fleet, changes) {
    const { server, model, env, teardown } = fleet;
    const replica = await fleet.replica();
    const { id } = await model.start(await model.release(), PATIENT_POLICY);
    const canaries = await offeredBy(server, { id });
    await server.stop();
    const settings = new Settings(env);
    const db = new Database(await DatabaseLink.open(env.DATABASE_URL, new Log(settings)));
    teardown.add(() => db.close());
    const driver = new DriverService(db, new CountingService(db, new Clock(), settings), new CatalogCache());
    const evaluated = Object.assign(new Evaluated(), { fleet, replica, id, driver, changes });
    evaluated.except = [...canaries, ...fleet.boards.keys()];
    await evaluated.open('1');
    await evaluated.recountSilent();
    await beginFailing({ ...fleet, server: replica });
    await fleet.settle(replica);
    return evaluated;
  }

  /** The rollout began before some of its devices fell silent. */
  async open(wave) {
    [this.rollout] = await this.replica.query(
      `UPDATE rollouts SET wave = ${wave}, passed_wave = ${wave} - 1, revision = revision + 1,
         start_at = CASE WHEN ${wave} = 1 THEN now() - ${ROLLOUT_AGE} ELSE start_at END,
         judged_since = CASE WHEN ${wave} = 1 THEN now() - ${ROLLOUT_AGE} ELSE judged_since END,
         wave_opened_at = CASE WHEN ${wave} = 1 THEN ARRAY[now() - ${ROLLOUT_AGE}]
           ELSE array_fill(wave_opened_at[1], ARRAY[${wave} - 1]) || now()::timestamptz(3) END
       WHERE id = $1 RETURNING number, wave`,
      [this.id],
    );
  }

  /** The counters do not expect a rollout's beginning to move, but they do follow a sighting that moves back. */
  recountSilent() {
    return this.replica.query(
      `UPDATE presence SET last_seen_at = last_seen_at - interval '1 second' WHERE device_id = ANY (ARRAY(
         SELECT ${COPY_ID} FROM ${numbersBelow(this.fleet.devices)} WHERE ${has('fellSilent')} OR ${has('longSilent')}))`,
    );
  }

  /** Every device that is online has been admitted, and so has half of those that have since fallen silent. */
  async skipToLastWave() {
    const { replica, fleet } = this;
    await this.open('cardinality(wave_sizes)');
    const [failed, soaking] = [FAILED, SOAKING].map((share) => `(${share} AND NOT ${has('fellSilent')})`);
    await replica.query(
      `INSERT INTO members (device_id, rollout_number, wave, attempts, since, admitted_at, state, soaked, failure, failed_at, inquiry)
       SELECT ${COPY_ID} AS id, $1, $2, 1, now(), now(),
         CASE WHEN ${failed} THEN 'reverting' WHEN ${soaking} THEN 'soaking' ELSE 'accepted' END, NOT (${failed} OR ${soaking}),
         CASE WHEN ${failed} THEN 'checks' END, CASE WHEN ${failed} THEN now() END, CASE WHEN ${failed} THEN $3::jsonb END
       FROM ${numbersBelow(fleet.devices)} WHERE NOT ${has('longSilent')} AND NOT (${has('fellSilent')} AND n % 7 < 4) ORDER BY id
       ON CONFLICT (device_id, rollout_number) DO UPDATE SET
         (wave, attempts, since, admitted_at, state, soaked, failure, failed_at, inquiry, revision) =
         (excluded.wave, excluded.attempts, excluded.since, excluded.admitted_at, excluded.state, excluded.soaked,
          excluded.failure, excluded.failed_at, excluded.inquiry, members.revision + 1)`,
      [this.rollout.number, this.rollout.wave, INQUIRY],
    );
    await fleet.settle(replica);
    const rows = await replica.query(
      "SELECT device_id FROM members WHERE rollout_number = $1 AND state = 'soaking' LIMIT $2",
      [this.rollout.number, this.changes],
    );
    this.moving = rows.map((row) => row.device_id);
  }

  /** The same controls report that a check fails, and in the next round that it passes. */
  async changeControls(round) {
    const { fleet, replica, except, changes } = this;
    const targets = [{ port: portOf(replica), from: 0, to: changes }];
    const plan = fleet.checkIns({ targets, except, eachOnce: true, connections: 8, healthy: round % 2 === 1 });
    const revisions = async () =>
      (
        await replica.query(
          `SELECT sum(revision)::int FROM devices WHERE id = ANY (ARRAY(SELECT ${COPY_ID} FROM ${numbersBelow(changes)}))`,
        )
      )[0].sum;
    const before = await revisions();
    const { count } = await fleet.load.ask('checkIn', plan);
    if ((await revisions()) - before < count) throw new Error('The check-ins changed too little.');
  }

  /** The same members finish their soak, and in the next round are soaking again. */
  async changeMembers(round) {
    const changed = await this.replica.query(
      `UPDATE members SET soaked = $3, state = CASE WHEN $3 THEN 'accepted' ELSE 'soaking' END, since = now(), revision = revision + 1
       WHERE rollout_number = $1 AND device_id = ANY ($2::uuid[]) AND soaked <> $3 RETURNING 1`,
      [this.rollout.number, this.moving, round % 2 === 0],
    );
    if (changed.length < this.changes) throw new Error('Too few members have changed.');
  }

  /** Throws unless the rollout is where it was put, and its verdict has seen the devices that it is said to have. */
  async verdict() {
    const [{ state, wave, reason, verdict }] = await this.replica.query('SELECT * FROM rollouts WHERE id = $1', [
      this.id,
    ]);
    if (state !== 'running' || wave !== this.rollout.wave)
      throw new Error(`The rollout is ${state} in wave ${wave}, not running in wave ${this.rollout.wave}. ${reason}`);
    const { updated, controls } = verdict;
    if (updated.devices + controls.devices < 0.95 * this.fleet.devices || controls.silent === 0)
      throw new Error(`The verdict has left devices out: ${JSON.stringify(verdict)}`);
    return `updated ${JSON.stringify(updated)}, controls ${JSON.stringify(controls)}`;
  }
}

const bothRollouts = (stage) =>
  stage.once('evaluated', async () => {
    const [large, small] = await stage.largeAndSmall();
    const changes = Math.round(small.devices / 100);
    return [await Evaluated.start(large, changes), await Evaluated.start(small, changes)];
  });

async function measure(rollouts, change, name, card) {
  const samples = await inTurn(rollouts, WARM_UPS + SAMPLES, async (rollout, round) => {
    await rollout.replica.hasNeverBeenAway();
    await change(rollout, round);
    return timed(() => rollout.driver.advance(rollout.id));
  });
  const verdicts = await Promise.all(rollouts.map((rollout) => rollout.verdict()));
  card.times(name, ...samples.map((times) => spreadOf(times.slice(WARM_UPS))), atMost(2));
  card.note(
    `The first, which is no sample: ${samples.map(([first]) => `${Math.round(first)} ms`).join(' : ')}`,
    ...verdicts,
  );
}

export async function firstWave(stage, card) {
  const name = `One evaluation in the first wave, ${stage.bothSizes}`;
  await measure(await bothRollouts(stage), (rollout, round) => rollout.changeControls(round), name, card);
}

export async function lastWave(stage, card) {
  const rollouts = await bothRollouts(stage);
  for (const rollout of rollouts) await rollout.skipToLastWave();
  const name = `One evaluation in the last wave, ${stage.bothSizes}`;
  await measure(rollouts, (rollout, round) => rollout.changeMembers(round), name, card);
}
