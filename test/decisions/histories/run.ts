import { FlavourHistory, VARIANTS } from './flavour-history.ts';
import { History } from './history.ts';

export const KINDS = ['fwu', ...Object.keys(VARIANTS)];

export const historyOf = (seed, { kind = 'fwu', ...options } = {}) =>
  new (kind === 'fwu' ? History : FlavourHistory)(seed, { kind, ...options });

export function runHistories(firstSeed, count, kind) {
  const endings = { settled: 0, stranded: 0, quarantined: 0, unprotected: 0, lost: 0 };
  const totals = { histories: count, orders: 0, boots: 0, unaided: 0, ...endings, excuses: {}, violations: [] };
  for (let seed = firstSeed; seed < firstSeed + count; seed++) {
    const {
      outcome,
      excuse,
      waivers = [],
      violation,
      orders = 0,
      boots = 0,
      unaided = 0,
    } = historyOf(seed, { kind }).run();
    if (violation) totals.violations.push({ seed, violation });
    else totals[outcome]++;
    const excuses = [...(excuse ? [`${outcome}: ${excuse}`] : []), ...waivers.map((waiver) => `order: ${waiver}`)];
    for (const one of excuses) totals.excuses[one] = (totals.excuses[one] ?? 0) + 1;
    totals.orders += orders;
    totals.boots += boots;
    totals.unaided += unaided;
  }
  return totals;
}
