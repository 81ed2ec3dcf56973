import { conclude, printTable } from '../support/report.ts';

const round = (value) => (value >= 100 ? Math.round(value) : Number(value.toPrecision(2)));
const describe = (result) =>
  result ? `${result.rate ? `${round(result.rate)}/s, ` : ''}${round(result.p50)} / ${round(result.p99)} ms` : '';

export class Scorecard {
  rows = [['Work : baseline', 'Ratio', 'Target', 'Work (p50 / p99)', 'Baseline (p50 / p99)']];
  missed = [];

  rates(name, work, baseline, least) {
    const ratio = baseline && work.rate / baseline.rate;
    this.add(
      least === undefined || ratio >= least,
      name,
      ratio?.toFixed(2) ?? '',
      least ? `≥ ${least}` : '',
      work,
      baseline,
    );
  }

  times(name, work, baseline, most) {
    const ratio = work.p50 / baseline.p50;
    this.add(most === undefined || ratio <= most, name, ratio.toFixed(2), most ? `≤ ${most}` : '', work, baseline);
  }

  under(name, value, limit, unit) {
    this.add(value < limit, name, `${round(value)} ${unit}`, `< ${limit}`);
  }

  add(isMet, name, figure, target, work, baseline) {
    this.rows.push([name, figure, target, describe(work), describe(baseline)]);
    console.error(this.rows.at(-1).join('  '));
    if (!isMet) this.missed.push(`${name}: ${figure}, not ${target}`);
  }

  conclude(check) {
    printTable('Twinbank on PostgreSQL with durable commits', this.rows);
    conclude(this.missed, check);
  }
}
