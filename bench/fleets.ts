import { readFileSync } from 'node:fs';
import { join } from 'node:path';
import { parseArgs } from 'node:util';
import { drawHistory } from '../test/fleet-histories/draw.ts';
import { Player } from '../test/fleet-histories/player.ts';
import { playUntilWrong, shrink } from '../test/fleet-histories/shrink.ts';
import { storyOf } from '../test/fleet-histories/story.ts';
import startPostgres from '../test/support/global-setup.js';
import { withCpu } from './support/cpu.ts';

// npm run bench:fleets -- [--count N] [--from SEED] [--jobs N] [--ignore RULE,RULE]
// npm run bench:fleets -- --tell SEED [--rule RULE] [--whole] [--verbose]

const TRIES = 5;

const text = (value) => ({ type: 'string', default: value });
const flag = { type: 'boolean' };
const { values } = parseArgs({
  options: {
    ...{ count: text('2000'), from: text('1'), jobs: text('2'), ignore: text('') },
    ...{ tell: text(), rule: text(), whole: flag, verbose: flag },
  },
});

const isWrong = ({ rule }) => (values.rule ? rule === values.rule : !values.ignore.split(',').includes(rule));

await startPostgres();
try {
  process.exitCode = (await (values.tell ? tell(Number(values.tell)) : playMany())) ? 0 : 1;
} finally {
  await globalThis.tearDown();
}

async function tell(seed) {
  const player = await new Player().start();
  try {
    const drawn = drawHistory(seed);
    let failure = await playUntilWrong(player, drawn, isWrong, TRIES);
    if (!failure) console.log(`Seed ${seed} was played ${TRIES} times, and nothing was wrong.`);
    else if (!values.whole) failure = await shrink(player, failure, failure.result.violations.find(isWrong).rule);
    const { history, result } = failure ?? { history: drawn, result: await player.play(drawn) };
    if (values.verbose) console.log(`${result.log.join('\n')}\n`);
    console.log(storyOf(history, { ...result, violations: result.violations.filter(isWrong) }));
    return !failure;
  } finally {
    await player.stop();
  }
}

async function playMany() {
  const seeds = Array.from({ length: Number(values.count) }, (_, index) => Number(values.from) + index).values();
  const postgres = parseInt(readFileSync(join(process.env.TEST_SCRATCH, 'postgres', 'postmaster.pid'), 'utf8'));
  const [results, began] = [[], performance.now()];
  const jobs = () => Promise.all(Array.from({ length: Number(values.jobs) }, () => runJob(seeds, results)));
  const { cpu } = await withCpu({ postgres }, jobs);
  const wrong = results.filter(({ violations }) => violations.some(isWrong));
  const perSeed = (seconds) => (seconds / results.length).toFixed(2);
  const node = results.reduce((sum, { cpuSeconds }) => sum + cpuSeconds, 0);
  printCounts('Acts', results, ({ kinds, outcomes }) =>
    kinds.map((kind, at) => `${kind} ${outcomes[at]?.split(':')[0]}`),
  );
  printCounts('Seeds with an excuse', results, ({ excuses }) => excuses);
  printCounts('Seeds that break a rule', wrong, ({ violations }) => violations.filter(isWrong).map(({ rule }) => rule));
  console.log(
    `\n${wrong.length} of ${results.length} seeds are wrong, in ${Math.round((performance.now() - began) / 1000)} s.`,
  );
  console.log(`CPU seconds a seed: ${perSeed(node)} in Node, and ${perSeed(cpu.postgres)} in PostgreSQL.`);
  return wrong.length === 0;
}

/** The jobs share one iterator, so each takes the next seed that is left. */
async function runJob(seeds, results) {
  const player = await new Player().start();
  for (const seed of seeds) {
    const history = drawHistory(seed);
    const { violations, excuses, outcomes, cpuSeconds } = await player.play(history);
    results.push({ violations, excuses, outcomes, cpuSeconds, kinds: history.acts.map(({ kind }) => kind) });
    for (const { rule, message } of violations.filter(isWrong)) console.log(`Seed ${seed} (${rule}): ${message}`);
  }
  await player.stop();
}

function printCounts(title, results, namesOf) {
  const counts = {};
  for (const name of results.flatMap(namesOf).toSorted()) counts[name] = (counts[name] ?? 0) + 1;
  console.log(`\n${title}:`, counts);
}
