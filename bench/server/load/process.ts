// Writes to bare sockets: a general HTTP client costs more than the empty route does, and would flatter every ratio.
import { CheckIns } from './check-ins.ts';
import { Replay } from './replay.ts';
import { SignIns } from './sign-ins.ts';
import { downloadSlowly } from './slow-downloads.ts';
import { Traffic } from './traffic.ts';

let traffic, checkIns, replay, signIns;

const TASKS = {
  adopt(fleet) {
    traffic = new Traffic(fleet);
    checkIns = new CheckIns(traffic);
    signIns = new SignIns(traffic);
  },
  checkIn: (plan) => checkIns.run(plan),
  download: (plan) => downloadSlowly(traffic, plan),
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
