// Writes to bare sockets: a general HTTP client costs more than the empty route does, and would flatter every ratio.
import { CheckIns } from './check-ins.ts';
import { Replay } from './replay.ts';
import { SignIns } from './sign-ins.ts';
import { SlowDownloads } from './slow-downloads.ts';
import { Traffic } from './traffic.ts';

let traffic, checkIns, replay, signIns, downloads;

const TASKS = {
  adopt(fleet) {
    traffic = new Traffic(fleet);
    checkIns = new CheckIns(traffic);
    downloads = new SlowDownloads(traffic);
    signIns = new SignIns(traffic);
  },
  checkIn: (plan) => checkIns.run(plan),
  connect: (plan) => downloads.connect(plan),
  download: (plan) => downloads.run(plan),
  learn: (recording) => void (replay = new Replay(traffic, recording)),
  replay: (plan) => replay.pass(plan),
  makeKeys: () => signIns.makeKeys(),
  signIn: (plan) => signIns.run(plan),
};

process.on('disconnect', () => process.exit());
process.on('message', async ({ task, plan }) => {
  if (task === 'stop') return checkIns.stop();
  try {
    process.send({ result: await TASKS[task](plan) });
  } catch (error) {
    process.send({ error: error.stack });
  }
});
