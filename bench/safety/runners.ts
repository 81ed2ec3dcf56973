import { fork } from 'node:child_process';
import { once } from 'node:events';
import { fileURLToPath } from 'node:url';
import startPostgres from '../../test/support/global-setup.js';

/** Sends one piece of work to a process of its own. Jest's module loader cannot load the whole server either. */
export async function inProcess(work) {
  const program = fileURLToPath(new URL('runner-process.ts', import.meta.url));
  const child = fork(program, { execArgv: ['--import', 'tsx'], env: process.env, serialization: 'advanced' });
  const ended = once(child, 'exit');
  child.send(work);
  const [results] = await Promise.race([
    once(child, 'message'),
    ended.then(([status]) => Promise.reject(new Error(`The runner ended with status ${status}.`))),
  ]);
  child.disconnect();
  await ended;
  return results;
}

/** The runs of a row, in the order of their seeds. */
export async function runAll(row, firstSeed, count, jobs) {
  const seeds = Array.from({ length: count }, (_, index) => firstSeed + index);
  const shares = Array.from({ length: jobs }, (_, job) => seeds.filter((seed) => seed % jobs === job));
  return (await Promise.all(shares.map((share) => inProcess({ row, seeds: share }))))
    .flat()
    .sort((a, b) => a.seed - b.seed);
}

/** Each of `runs` is a row and a seed. */
export async function onServer(runs) {
  await startPostgres();
  return inProcess({ onServer: runs }).finally(() => globalThis.tearDown());
}
