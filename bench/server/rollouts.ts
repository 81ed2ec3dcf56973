import { decodeJwt } from 'jose';
import { judge } from '../../dist/planning/judge.js';
import { survey } from '../../dist/rollouts/admission.js';
import { takeCensus } from '../../dist/rollouts/census.js';
import { momentOf } from '../../dist/rollouts/moment.js';
import { rolloutInclude } from '../../dist/rollouts/rollout.js';
import { api } from '../../src/protocol/api/index.ts';
import { eventually } from '../../test/support/processes.ts';
import { median, percentile } from '../support/report.ts';

export async function timed(work) {
  const began = performance.now();
  await work();
  return performance.now() - began;
}

export const spreadOf = (times) => ({ p50: median(times), p99: percentile(times, 0.99) });

async function sample(times, work) {
  const taken = [];
  await work();
  while (taken.length < times) taken.push(await timed(work));
  return spreadOf(taken);
}

const OFFERED = "EXISTS (SELECT FROM members WHERE rollout_number = r.number AND state = 'offered')";

const waitFor = (server, id, condition, meanwhile) =>
  eventually(async () => {
    await meanwhile?.();
    if ((await server.query(`SELECT FROM rollouts r WHERE id = $1 AND ${condition}`, [id])).length === 0)
      throw new Error(`The rollout has not reached: ${condition}`);
  }, 180);

/** Offers a release to all at once, and times a revert until no replica orders the model's board to update. */
export async function timeRevert(model, { id }, replicas, token) {
  const { server, board } = model;
  await waitFor(server, id, OFFERED);
  await board.step();
  const ordersUpdate = async ({ url }) => {
    const body = JSON.stringify({ ...board.report(), nonce: String(Math.random()) });
    const headers = { authorization: `Bearer ${token}`, 'content-type': 'application/json' };
    const { order } = await (await fetch(`${url}/device/v1/check-in`, { method: 'POST', headers, body })).json();
    return decodeJwt(order).kind === 'update';
  };
  for (const replica of replicas) if (!(await ordersUpdate(replica))) throw new Error('The board was not offered it.');
  const time = await timed(async () => {
    await server.call(api.rollouts.revert, { params: { id }, body: {} });
    for (const replica of replicas) while (await ordersUpdate(replica));
  });
  await waitFor(server, id, "state = 'reverted'", () => board.step());
  return time;
}

/** As many rows into the same table, with its keys, and nothing else. They are put under an earlier rollout, and removed. */
export async function timeBareInsert({ server, row }, { id }) {
  const number = `(SELECT number FROM rollouts WHERE id = '${id}')`;
  const time = await timed(() =>
    server.query(`INSERT INTO members (device_id, rollout_number, state, since)
      SELECT id, ${number}, 'bare', now() FROM devices WHERE model_id = '${row.model_id}'`),
  );
  await server.query("DELETE FROM members WHERE state = 'bare'");
  await server.query('VACUUM ANALYZE members');
  return time;
}

export const firstWaveOpen = (server, { id }) => waitFor(server, id, OFFERED);

/** Judging is timed in this process, with the server's own code and no worker running. */
export async function timeReads(server, db, settings, { id }) {
  await server.query('VACUUM ANALYZE');
  const rollout = await db.rollout.findUnique({ where: { id }, include: rolloutInclude });
  const wave = { number: 1, size: rollout.waveSizes[0], isLast: false, waiting: 0, overdue: false };
  return {
    'Judging a wave': await sample(3, async () => {
      const moment = await momentOf(db, rollout.policy, settings, new Date());
      await survey(db, rollout, moment);
      judge(await takeCensus(db, rollout, moment), wave, rollout.policy);
    }),
    'Listing devices': await sample(51, () => server.call(api.devices.list, { query: {} })),
    'The fleet summary': await sample(5, () => server.call(api.devices.fleet, {})),
  };
}
