import { play } from './play.ts';
import { SteppedServer } from './server.ts';

// The process of a `Player`. It plays each history that it is sent, and ends when its parent lets go.

const server = await new SteppedServer().start();

process.on('message', async (history) => {
  const before = process.cpuUsage();
  const result = await play(server, history);
  const { user, system } = process.cpuUsage(before);
  process.send({ ...result, cpuSeconds: (user + system) / 1e6 });
});
process.once('disconnect', () => server.stop());
process.send('ready');
