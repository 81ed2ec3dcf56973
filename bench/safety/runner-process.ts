import { once } from 'node:events';
import { ROWS } from './rows.ts';
import { run, stage } from './run.ts';
import { STORIES } from './stories.ts';

// The process of `inProcess`. It does the one piece of work that it is sent.

async function runAllOnServer(runs) {
  const [{ SteppedServer }, { runOnServer }] = await Promise.all([
    import('../../test/fleet-histories/server.ts'),
    import('./on-server.ts'),
  ]);
  const [servers, results] = [new Map(), []];
  for (const [row, seed] of runs) {
    const [fleet, policy] = stage(STORIES[row] ?? row, seed);
    const env = { TWINBANK_POLL_SECONDS: String(2 * fleet.tick) };
    if (!servers.has(fleet.tick)) servers.set(fleet.tick, await new SteppedServer().start(env));
    results.push(await runOnServer(servers.get(fleet.tick), fleet, policy));
  }
  for (const server of servers.values()) await server.stop();
  return results;
}

const [{ row, seeds, onServer }] = await once(process, 'message');
process.send(onServer ? await runAllOnServer(onServer) : seeds.map((seed) => ({ seed, ...run(ROWS[row], seed) })));
// It lives until its parent has the answer.
process.channel.ref();
