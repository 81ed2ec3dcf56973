import { setTimeout as sleep } from 'node:timers/promises';
import { Client } from '../../../src/protocol/api/client.ts';
import { api } from '../../../src/protocol/api/index.ts';
import { eventually } from '../../../test/support/processes.ts';
import { Server } from '../../../test/support/server.ts';
import { withCpu } from '../../support/cpu.ts';
import { BenchModel } from '../fleet.ts';
import { pidOf, startPostgres } from '../installation.ts';
import { listed, rounded, under } from '../scorecard.ts';

const [TENANTS, AT_ONCE] = [200, 20];
const [SETTLING_SECONDS, SECONDS] = [10, 60];
const WEEK_SECONDS = 7 * 86_400;

/** It has a completed rollout that is under watch, and a later one that is paused. */
async function addTenant(server, number) {
  const { token } = await server.call(api.tenants.create, { body: { name: `tenant-${number}` } });
  const client = new Client(server.url, token);
  const own = { url: server.url, call: client.call.bind(client), query: server.query.bind(server) };
  const model = await BenchModel.make(own, `model-${number}`);
  const { id } = await model.start(await model.release(), { soakSeconds: 0, watchSeconds: WEEK_SECONDS });
  const completes = async () => {
    await model.board.step();
    const { state } = await client.call(api.rollouts.get, { params: { id } });
    if (state !== 'completed') throw new Error(`The rollout is still ${state}.`);
  };
  await eventually(completes, undefined, 500);
  const next = await model.start(await model.release());
  await client.call(api.rollouts.pause, { params: { id: next.id }, body: {} });
}

export async function atRest(stage, card) {
  await stage.clear();
  const postgres = await startPostgres(stage.teardown);
  const server = await Server.start(postgres.env);
  stage.teardown.add(() => server.stop());
  for (let first = 0; first < TENANTS; first += AT_ONCE)
    await Promise.all(Array.from({ length: AT_ONCE }, (_, index) => addTenant(server, first + index)));
  await sleep(SETTLING_SECONDS * 1000);
  const { cpu } = await withCpu({ server: pidOf(server), PostgreSQL: postgres.pid }, () => sleep(SECONDS * 1000));
  const percent = (seconds) => (100 * seconds) / SECONDS;
  card.amount(`${TENANTS} tenants at rest`, percent(cpu.server + cpu.PostgreSQL), '% of a core', under(5));
  card.note(listed(cpu, (seconds) => `${rounded(percent(seconds))}%`));
}
