import { conclude, printTable } from '../support/report.ts';

export const rounded = (value) =>
  (value >= 100 ? Math.round(value) : Number(value.toPrecision(2))).toLocaleString('en-US');

export const atLeast = (least) => ({ text: `≥ ${least}`, isMetBy: (value) => value >= least });
export const atMost = (most) => ({ text: `≤ ${most}`, isMetBy: (value) => value <= most });
export const under = (limit) => ({ text: `< ${limit}`, isMetBy: (value) => value < limit });

export const MEMORY_LIMIT = under(512);

export const listed = (values, describe) =>
  Object.entries(values)
    .map(([name, value]) => `${name} ${describe(value)}`)
    .join(', ');

export const describeRate = ({ rate, p50, p99, count, cpu }) =>
  `${rounded(rate)}/s, p50 ${rounded(p50)} ms, p99 ${rounded(p99)} ms; ` +
  `CPU per request: ${listed(cpu, (seconds) => `${rounded((seconds / count) * 1e6)} µs`)}`;

const describeTimes = ({ median, slowest }) => `median ${rounded(median)} ms, slowest ${rounded(slowest)} ms`;

/** Prints each figure as soon as it is known, and all of them again at the end. */
export class Scorecard {
  rows = [['Work : baseline', 'Figure', 'Target']];
  missed = [];

  rates(name, work, baseline, target) {
    this.ratio(name, work.rate / baseline.rate, target);
    this.note(`work: ${describeRate(work)}`, `baseline: ${describeRate(baseline)}`);
  }

  times(name, work, baseline, target) {
    this.ratio(name, work.median / baseline.median, target);
    this.note(`work: ${describeTimes(work)}; baseline: ${describeTimes(baseline)}`);
  }

  ratio(name, value, target) {
    this.add(name, value.toFixed(2), target?.text, target?.isMetBy(value));
  }

  amount(name, value, unit, target) {
    this.add(name, `${rounded(value)} ${unit}`, target?.text, target?.isMetBy(value));
  }

  failure(name, error) {
    this.add(name, 'failed', 'a figure', false);
    this.note(error.stack);
  }

  note(...lines) {
    for (const line of lines) console.log(`    ${line}`);
  }

  add(name, figure, target = '', isMet = true) {
    this.rows.push([name, figure, target]);
    console.log(`${name}: ${figure}${target && ` (${isMet ? 'meets' : 'MISSES'} ${target})`}`);
    if (!isMet) this.missed.push(`${name}: ${figure}, not ${target}`);
  }

  conclude(check) {
    printTable('Twinbank on PostgreSQL with durable commits', this.rows);
    conclude(this.missed, check);
  }
}
