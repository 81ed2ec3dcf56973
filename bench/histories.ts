import { parseArgs } from 'node:util';
import { historyOf, KINDS, runHistories } from '../test/decisions/histories/run.ts';

// npm run bench:histories -- [--kind KIND] [--count N] [--from SEED] [--tell SEED]

const text = (value) => ({ type: 'string', default: value });
const { values } = parseArgs({ options: { count: text('100000'), from: text('1'), tell: text(), kind: text('fwu') } });

const { kind } = values;
if (!KINDS.includes(kind)) throw new Error(`--kind must be one of ${KINDS.join(', ')}.`);

if (values.tell) {
  console.log(historyOf(Number(values.tell), { kind, log: console.log }).run());
} else {
  const began = performance.now();
  const { violations, excuses, ...totals } = runHistories(Number(values.from), Number(values.count), kind);
  console.log({ ...totals, violations: violations.length, seconds: Math.round((performance.now() - began) / 1000) });
  for (const excuse of Object.keys(excuses).sort()) console.log(`${String(excuses[excuse]).padStart(7)}  ${excuse}`);
  for (const { seed, violation } of violations.slice(0, 40)) console.log(`Seed ${seed}: ${violation}`);
  process.exitCode = violations.length > 0 ? 1 : 0;
}
