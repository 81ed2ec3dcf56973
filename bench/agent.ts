import { once } from 'node:events';
import { readFileSync, rmSync, writeFileSync } from 'node:fs';
import { connect, createServer } from 'node:net';
import { join } from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';
import { launch, ROOT, scratch } from '../test/support/processes.ts';
import { Server } from '../test/support/server.ts';
import { BenchModel } from './server/fleet.ts';

const read = (path) => {
  try {
    return readFileSync(path, 'utf8');
  } catch {
    return '';
  }
};

/** In KiB, of a process and all below it. Shared pages are split among those that use them. */
const memoryOf = (pid) =>
  (read(`/proc/${pid}/task/${pid}/children`).match(/\d+/g) ?? []).reduce(
    (sum, child) => sum + memoryOf(child),
    Number(/^Pss:\s*(\d+)/m.exec(read(`/proc/${pid}/smaps_rollup`))?.[1] ?? 0),
  );

const server = await new Server({}).start();
const board = scratch();
const bytes = { sent: 0, received: 0 };
const counter = createServer((socket) => {
  const upstream = connect(server.env.TWINBANK_PORT, '127.0.0.1').on('error', () => socket.destroy());
  socket.on('data', ({ length }) => (bytes.sent += length)).pipe(upstream);
  upstream.on('data', ({ length }) => (bytes.received += length)).pipe(socket);
}).listen(0, '127.0.0.1');
await once(counter, 'listening');

async function round(what) {
  Object.assign(bytes, { sent: 0, received: 0 });
  const env = { TWINBANK_URL: `http://127.0.0.1:${counter.address().port}` };
  const command = ['sh', join(ROOT, 'agent/twinbank-agent'), '-c', join(board, 'board/agent.conf'), 'once'];
  const agent = launch('busybox', command, { env });
  let peak = 0;
  for (; agent.child.exitCode === null; await sleep(1)) peak = Math.max(peak, memoryOf(agent.child.pid));
  if ((await agent.ended).status !== 0 || peak === 0) throw new Error(`Nothing was measured. ${agent.stderr}`);
  console.log(
    `${what}: ${(peak / 1024).toFixed(1)} MiB at the peak, ${bytes.sent} bytes sent, ${bytes.received} received`,
  );
}

try {
  const model = await BenchModel.make(server, 'agent');
  await server.cli('simulate', '--model', model.name, '--board-dir', join(board, 'board'));
  // The simulated reboot is a Node program, and no part of the agent.
  writeFileSync(join(board, 'board/hooks/reboot'), '#!/bin/sh\nexit 75\n');
  await round('Enrolling');
  await round('An idle check-in');
  await model.start(await model.release());
  await round('Staging an update');
} finally {
  counter.close();
  await server.stop();
  for (const folder of [board, server.env.TWINBANK_DATA_DIR]) rmSync(folder, { recursive: true });
}
