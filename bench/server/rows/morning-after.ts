import { once } from 'node:events';
import { readFileSync } from 'node:fs';
import { request } from 'node:http';
import { json } from 'node:stream/consumers';
import { setTimeout as sleep } from 'node:timers/promises';
import { decodeJwt } from 'jose';
import { api } from '../../../src/protocol/api/index.ts';
import { COPY_ID } from '../../../test/support/copies.ts';
import { peakMemory } from '../../support/memory.ts';
import { spreadOf, timed } from '../../support/timing.ts';
import { canariesOf } from '../canaries.ts';
import { pidOf, portOf } from '../installation.ts';
import { PATIENT_POLICY } from '../population.ts';
import { atMost, listed, MEMORY_LIMIT, rounded, under } from '../scorecard.ts';

const [CANARIES, FAILURE_EVERY_MS] = [20, 3000];
const OUTAGE = "interval '8 hours'";

/** The server's default, from which follows how long a device that is turned away must wait. */
const POLL_SECONDS = 60;

/** A process has only so many files, and loopback so many ports. A twentieth is left for other uses. */
function mostConnections() {
  const files = Number(/Max open files\s+(\d+)/.exec(readFileSync('/proc/self/limits', 'utf8'))[1]);
  const [low, high] = readFileSync('/proc/sys/net/ipv4/ip_local_port_range', 'utf8').split(/\s+/).map(Number);
  return Math.floor(Math.min(files, high - low) * 0.95);
}

async function giveKeys({ server, load }) {
  await server.query(
    `UPDATE devices SET public_key = given.key
     FROM (SELECT key, place - 1 AS n FROM unnest($1::text[]) WITH ORDINALITY AS keys(key, place)) given WHERE id = ${COPY_ID}`,
    [await load.ask('makeKeys')],
  );
}

/** The server is a new process afterwards, which has heard nobody for hours. */
async function sufferOutage(fleet) {
  const { server } = fleet;
  await server.stop();
  await server.query(`UPDATE presence SET last_seen_at = last_seen_at - ${OUTAGE};
    UPDATE pulse SET beat_at = beat_at - ${OUTAGE}, awake_since = awake_since - ${OUTAGE}, slept_at = slept_at - ${OUTAGE}`);
  await server.start();
  await fleet.settle();
}

/** On a new connection, as the agent makes one for each report. It has to get in among all the others. */
async function reportFailure(server, canary) {
  canary.fallIll();
  const headers = { authorization: `Bearer ${await canary.link.token()}`, 'content-type': 'application/json' };
  const sent = request(server.url + api.deviceProtocol.checkIn.path, { method: 'POST', headers, agent: false });
  const [response] = await once(
    sent.end(JSON.stringify({ ...canary.report(), nonce: String(Math.random()) })),
    'response',
  );
  const answer = await json(response);
  if (!answer.order || decodeJwt(answer.order).kind !== 'revert')
    throw new Error(`A failing board got no revert: ${JSON.stringify(answer)}`);
}

/** One canary after another fails, for as long as the rush lasts. One that gets no revert has waited for ever. */
async function timeReverts(server, canaries, rush, card) {
  const over = rush.then(() => true);
  const times = [];
  for (const [index, canary] of canaries.entries()) {
    if (await Promise.race([over, sleep(index === 0 ? 500 : FAILURE_EVERY_MS)])) break;
    const failed = (error) => card.note(error.message) ?? Infinity;
    times.push(timed(() => reportFailure(server, canary)).catch(failed));
  }
  if (times.length === 0) throw new Error('The rush was over before a board could fail in it.');
  return Promise.all(times);
}

export async function morningAfter(stage, card) {
  const fleet = await stage.alone({ pollSeconds: POLL_SECONDS });
  const { server, model, load } = fleet;
  const rollout = await model.start(await model.release(), { ...PATIENT_POLICY, waves: [CANARIES] });
  const canaries = await canariesOf(fleet, rollout);
  for (const canary of canaries) await canary.enterTrial();
  await giveKeys(fleet);
  await sufferOutage(fleet);

  const connections = Math.min(mostConnections(), fleet.devices);
  const plan = { port: portOf(server), connections, except: [...fleet.boards.keys()], pids: fleet.checkIns().pids };
  const rush = load.run(plan, 'signIn');
  const [{ served, left, refused, dropped, seconds, cpu }, times] = await Promise.all([
    rush,
    timeReverts(server, canaries, rush, card),
  ]);
  card.amount(`The morning after an outage, until ${rounded(served)} devices are served`, seconds, 's');
  card.note(
    `${rounded(connections)} connections at once; ${rounded(refused)} told to come again, ${rounded(dropped)} dropped`,
    `CPU per device: ${listed(cpu, (used) => `${rounded((used / served) * 1e6)} µs`)}`,
  );
  card.amount('Devices not served within five minutes', left, 'devices', atMost(0));
  card.amount('The slowest revert of a failing board meanwhile', spreadOf(times).slowest, 'ms', under(1000));
  card.note(`In their order: ${times.map(rounded).join('; ')} ms`);
  card.amount('Peak memory meanwhile', peakMemory(pidOf(server)), 'MiB', MEMORY_LIMIT);
}
