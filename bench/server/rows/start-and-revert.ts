import { setTimeout as sleep } from 'node:timers/promises';
import { api } from '../../../src/protocol/api/index.ts';
import { LIMITS } from '../../../src/protocol/limits.ts';
import { eventually } from '../../../test/support/processes.ts';
import { median } from '../../support/report.ts';
import { inTurn, spreadOf, timed } from '../../support/timing.ts';
import { canariesOf } from '../canaries.ts';
import { catchUp } from '../installation.ts';
import { beginFailing, PATIENT_POLICY } from '../population.ts';
import { atMost, rounded, under } from '../scorecard.ts';

const ROUNDS = 5;
const POLICY = { ...PATIENT_POLICY, maxFailures: 0 };
const PACED = { connections: 10, restMs: 20, rebootingShare: 0.05 };
const PROBE_REST_MS = 1000 / LIMITS.deviceRequestsPerSecond;
const PATIENCE_MS = 30_000;

/** The rounds' reports are spread evenly over this time, which is longer than a worker's cycle. */
const SPREAD_MS = 1000;

async function timeStart(fleet) {
  const { server, model } = fleet;
  const release = await model.release();
  const [counts] = await inTurn([server], 3, () => timed(() => server.query('SELECT count(*) FROM devices')));
  const began = performance.now();
  const rollout = await model.start(release, POLICY);
  const canaries = await canariesOf(fleet, rollout);
  if ((await canaries[0].orderedTo()) !== 'update') throw new Error('The first canary has no order to update.');
  return { rollout, canaries, start: performance.now() - began, count: median(counts) };
}

async function reportFailure(victim) {
  if ((await victim.orderedTo()) !== 'revert') throw new Error('The failing canary was not told to go back.');
}

async function hearsOfRevert(witness) {
  for (const began = performance.now(); (await witness.orderedTo()) !== 'revert'; await sleep(PROBE_REST_MS))
    if (performance.now() - began > PATIENCE_MS) throw new Error('The release was not reverted.');
}

/** One canary fails. Two healthy ones, each at a process of its own, ask until they are told to go back. */
async function timeRevert(fleet, [victim, ...others], delayMs) {
  const witnesses = others.slice(0, 2);
  if (witnesses.length < 2) throw new Error('Too few of the canaries are healthy.');
  witnesses[1].link.url = (await fleet.replica()).url;
  for (const canary of [victim, ...witnesses]) await canary.enterTrial();
  for (const witness of witnesses) await witness.step();
  await beginFailing(fleet);
  await catchUp(fleet.server);
  const [time, { rate }] = await fleet.load.during(
    fleet.checkIns({ ...PACED, except: [...fleet.boards.keys()] }),
    async () => {
      await sleep(SPREAD_MS + delayMs);
      for (const witness of witnesses)
        if (await witness.orderedTo()) throw new Error('A healthy canary has an order before the release has failed.');
      victim.fallIll();
      return timed(() => Promise.all([reportFailure(victim), ...witnesses.map(hearsOfRevert)]));
    },
  );
  victim.recover();
  return { revert: time, rate };
}

function finishRevert({ server }, { id }, canaries) {
  return eventually(async () => {
    for (const canary of canaries) await canary.step();
    const [{ state }] = await server.query('SELECT state FROM rollouts WHERE id = $1', [id]);
    if (state !== 'reverted') throw new Error(`The rollout is still ${state}.`);
  }, PATIENCE_MS / 1000);
}

async function round(fleet, number) {
  const { rollout, canaries, ...started } = await timeStart(fleet);
  const reverted = await timeRevert(fleet, canaries, (SPREAD_MS * number) / ROUNDS).catch(async (error) => {
    // A rollout that stayed live would keep the later rows from starting theirs.
    const { state, verdict } = await fleet.server.call(api.rollouts.get, { params: { id: rollout.id } });
    await fleet.server.call(api.rollouts.cancel, { params: { id: rollout.id }, body: {} }).catch(() => undefined);
    throw new Error(`${error.message} The rollout was ${state}: ${JSON.stringify(verdict)}`);
  });
  await finishRevert(fleet, rollout, canaries);
  for (const canary of canaries) canary.link.url = fleet.server.url;
  return { ...started, ...reverted };
}

const rounds = (stage) => stage.once('rollouts', async () => inTurn(await stage.largeAndSmall(), ROUNDS, round));

const spreadIn = (samples, field) => spreadOf(samples.map((sample) => sample[field]));

export async function start(stage, card) {
  const [large] = await rounds(stage);
  const name = 'Starting a rollout, until a canary has its order : count(*)';
  card.times(name, spreadIn(large, 'start'), spreadIn(large, 'count'), atMost(10));
}

export async function revert(stage, card) {
  const samples = await rounds(stage);
  const [large, small] = samples.map((each) => spreadIn(each, 'revert'));
  card.times(`From the condemning report to the revert on two replicas, ${stage.bothSizes}`, large, small, atMost(2));
  card.note(`Check-ins meanwhile: ${samples.map((each) => `${rounded(spreadIn(each, 'rate').median)}/s`).join(' : ')}`);
  card.amount('The slowest of those reverts', Math.max(large.slowest, small.slowest), 'ms', under(1000));
}

const [CUSTOMERS, CUSTOMER_ROUNDS] = [200, 3];

/** The canary that fails and the two that ask are in three different rollouts. */
async function roundOfCustomers(fleet, groups, number) {
  const { server, model } = fleet;
  const release = await model.release();
  const rollouts = [];
  for (const group of groups) rollouts.push(await model.start(release, POLICY, group));
  const canaries = [];
  for (const rollout of [rollouts[CUSTOMERS / 2], rollouts[0], rollouts.at(-1)])
    canaries.push((await canariesOf(fleet, rollout))[0]);
  const reverted = await timeRevert(fleet, canaries, (SPREAD_MS * number) / CUSTOMER_ROUNDS);
  const params = { model: model.name, version: release.version };
  const recall = await timed(() => server.call(api.releases.recall, { params, body: {} }));
  // Some rollouts go on waiting for a device of the load generator, which has had its order and never obeys.
  await eventually(async () => {
    for (const canary of canaries) await canary.step();
    const due = await server.query('SELECT FROM rollouts WHERE due_at <= now()');
    if (due.length > 0 || canaries.some(({ board }) => !board.active.accepted)) throw new Error('The recall goes on.');
  });
  for (const canary of canaries) canary.link.url = server.url;
  return { ...reverted, recall };
}

export async function revertOfMany(stage, card) {
  const fleet = await stage.alone({ ailing: true });
  await fleet.server.query(
    `UPDATE devices SET labels = jsonb_build_object('customer', (substr(serial, 7)::int % ${CUSTOMERS})::text)`,
  );
  const groups = Array.from({ length: CUSTOMERS }, (_, customer) => `customer-${customer}`);
  for (const [customer, name] of groups.entries())
    await fleet.server.call(api.groups.create, {
      body: { name, filter: [{ key: 'customer', values: [String(customer)] }] },
    });
  await fleet.settle();
  const [samples] = await inTurn([fleet], CUSTOMER_ROUNDS, (_, number) => roundOfCustomers(fleet, groups, number));
  const [reverts, recalls] = [spreadIn(samples, 'revert'), spreadIn(samples, 'recall')];
  card.amount(`The slowest revert of a release with ${CUSTOMERS} live rollouts`, reverts.slowest, 'ms', under(1000));
  card.note(`median ${rounded(reverts.median)} ms; a recall of all, with its report: ${rounded(recalls.median)} ms`);
}
