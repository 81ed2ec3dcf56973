import { Command, Option } from '@commander-js/extra-typings';
import { positive } from '../src/cli/input/arguments.ts';
import { START } from './safety/fleet.ts';
import { LONG_PAUSE } from './safety/rollout.ts';
import { ROWS } from './safety/rows.ts';
import { run } from './safety/run.ts';
import { onServer, runAll } from './safety/runners.ts';
import { drawWorld, HOUR } from './safety/worlds.ts';
import { conclude, median, printTable } from './support/report.ts';

/** The judge was developed on the seeds below this one. */
const FIRST_SEED = 1_000_001;
const MOST_ON_SERVER = 60;

const options = new Command('npm run bench:safety --')
  .option('--seed <n>', 'the first seed', positive, FIRST_SEED)
  .option('--runs <n>', 'runs in each row, in place of its own number', positive)
  .option('--on-server <n>', 'seeds of each row that also run on the real server', Number, 6)
  .option('--jobs <n>', 'processes that run at once', positive, 2)
  .addOption(new Option('--row <name...>', 'only these rows').choices(Object.keys(ROWS)))
  .option('--tell', 'tell the story of the first seed of each row')
  .option('--check', 'exit 1 on a missed target')
  .parse()
  .opts();

const names = options.row ?? Object.keys(ROWS);
const percent = (value) => `${+(value * 100).toFixed(2)}%`;
const hours = (runs) => median(runs.map(({ seconds }) => seconds / HOUR));
const seedsOf = (runs) =>
  runs
    .slice(0, 8)
    .map(({ seed }) => seed)
    .join(', ');
const [missed, results] = [[], {}];

function check(name, runs) {
  const { mostReverted, leastUnaided, mostExposed, medianExposed, asFastAs, release, untargeted } = ROWS[name];
  const limit = (most = 0, what, test) => {
    const wrong = runs.filter(test);
    if (wrong.length > most * runs.length)
      missed.push(`${name}: ${wrong.length} of ${runs.length} ${what} (seeds ${seedsOf(wrong)})`);
  };
  if (release.share > 0 && !untargeted) limit(0, 'were not reverted', ({ reverted }) => !reverted);
  if (mostReverted) limit(mostReverted, 'were reverted', ({ reverted }) => reverted);
  if (leastUnaided) limit(1 - leastUnaided, 'did not finish with no person', (one) => !isUnaided(name, one));
  limit(0, `reached more than ${mostExposed} devices`, ({ exposed }) => exposed > mostExposed);
  const exposed = median(runs.map((one) => one.exposed));
  if (exposed > medianExposed) missed.push(`${name}: it reached a median of ${exposed} devices`);
  const [own, other] = [runs, results[asFastAs]?.slice(0, runs.length) ?? []].map(hours);
  if (own > other) missed.push(`${name}: it took a median of ${own.toFixed(2)} h, against ${other.toFixed(2)} h`);
}

const isQuiet = ({ settled, longestPause, outcome }) =>
  settled && longestPause < LONG_PAUSE && outcome !== 'inconclusive';
const isUnaided = (name, one) => (ROWS[name].overruled ? isQuiet(one) : one.settled);

function cellsOf(name) {
  const runs = results[name];
  const share = (test) => percent(runs.filter(test).length / runs.length);
  const exposed = runs.map((one) => one.exposed);
  const own =
    ROWS[name].release.share > 0
      ? [median(exposed), Math.max(...exposed)]
      : [share((one) => isUnaided(name, one)), share(isQuiet)];
  return [name, runs.length, share(({ reverted }) => reverted), ...own, hours(runs).toFixed(2)];
}

/** The real server picks its canaries by chance, so only rows whose verdict does not hang on that choice are compared. */
async function compareWithServer() {
  const rows = names.filter((name) => !ROWS[name].world && !ROWS[name].untargeted && options.onServer > 0);
  const verdict = ({ reverted, settled }) => (reverted ? 'reverted' : settled ? 'settled' : 'unfinished');
  const pairs = rows.flatMap((name) =>
    results[name]
      .filter(({ seed }) => drawWorld(seed).devices <= MOST_ON_SERVER)
      .slice(0, options.onServer)
      .map((one) => [name, one]),
  );
  if (pairs.length === 0) return;
  const real = await onServer(pairs.map(([name, { seed }]) => [ROWS[name], seed]));
  const differ = pairs.flatMap(([name, one], index) =>
    verdict(one) === verdict(real[index])
      ? []
      : `${name}, seed ${one.seed}: ${verdict(one)} here, and ${verdict(real[index])} on the server`,
  );
  console.log(`\nThe real server gave the same verdict in ${pairs.length - differ.length} of ${pairs.length} runs.`);
  missed.push(...differ);
}

function tell(name) {
  console.log(`\n${name}, seed ${options.seed}:`, ROWS[name].world ?? drawWorld(options.seed));
  const log = (now, text) => console.log(`${((now - START) / 60).toFixed(1).padStart(7)} min  ${text}`);
  console.log(run(ROWS[name], options.seed, log));
}

if (options.tell) names.forEach(tell);
else {
  for (const name of names) {
    results[name] = await runAll(name, options.seed, options.runs ?? ROWS[name].runs, options.jobs);
    check(name, results[name]);
  }
  const rows = (isBad) => names.filter((name) => ROWS[name].release.share > 0 === isBad).map(cellsOf);
  printTable('Good releases', [
    ['Row', 'Runs', 'Reverted', 'With no person', 'And no long doubt', 'Median hours'],
    ...rows(false),
  ]);
  printTable('Bad releases', [
    ['Row', 'Runs', 'Reverted', 'Median exposed', 'Most exposed', 'Median hours'],
    ...rows(true),
  ]);
  await compareWithServer();
  conclude(missed, options.check);
}
