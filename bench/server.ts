import { parseArgs } from 'node:util';
import { atRest } from './server/rows/at-rest.ts';
import { changingCheckIns, idleCheckIns, plannedCheckIns, twoProcesses } from './server/rows/check-ins.ts';
import { downloads } from './server/rows/downloads.ts';
import { firstWave, lastWave } from './server/rows/evaluations.ts';
import { morningAfter } from './server/rows/morning-after.ts';
import { listing, summary } from './server/rows/reads.ts';
import { revert, revertOfMany, start } from './server/rows/start-and-revert.ts';
import { wholeJob } from './server/rows/whole-job.ts';
import { Scorecard } from './server/scorecard.ts';
import { LEAST_DEVICES, Stage } from './server/stage.ts';

/** They run in this order, because the later ones leave the shared fleets of no use to the earlier. */
const ROWS = {
  planned: plannedCheckIns,
  idle: idleCheckIns,
  'two-processes': twoProcesses,
  changing: changingCheckIns,
  downloads,
  summary,
  listing,
  start,
  revert,
  'first-wave': firstWave,
  'last-wave': lastWave,
  'many-rollouts': revertOfMany,
  'at-rest': atRest,
  'whole-job': wholeJob,
  'morning-after': morningAfter,
};

const { values: flags } = parseArgs({
  options: {
    check: { type: 'boolean' },
    quick: { type: 'boolean' },
    devices: { type: 'string' },
    only: { type: 'string' },
  },
});
const devices = Number(flags.devices ?? (flags.quick ? 100_000 : 1_000_000));
if (!Number.isInteger(devices) || devices < LEAST_DEVICES)
  throw new Error(`--devices must be a whole number of at least ${LEAST_DEVICES}.`);
const names = Object.keys(ROWS);
const wanted = flags.only?.split(',') ?? names;
const unknown = wanted.find((name) => !names.includes(name));
if (unknown !== undefined) throw new Error(`There is no row "${unknown}". Pass some of ${names.join(',')} to --only.`);

const [stage, card] = [new Stage(devices), new Scorecard()];
try {
  for (const name of names.filter((each) => wanted.includes(each))) {
    console.log(`\n[${name}, after ${Math.round(process.uptime())} s]`);
    await ROWS[name](stage, card).catch((error) => card.failure(name, error));
  }
  card.conclude(flags.check);
} finally {
  await stage.clear();
}
