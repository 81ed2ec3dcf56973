/**
 * Likelihood ratios that may be looked at as often as one likes. For a good release whose devices fail independently
 * and no more often than is allowed for, the chance that one ever reaches k is at most 1/k (Ville's inequality). How
 * bad a bad release would be is not known, so each averages over a grid of alternatives.
 */

export interface Side {
  devices: number;
  failing: number;
}

const RATIOS = [2, 4, 8, 16, 32, 64, 256];
const SHARES = [0.03, 0.1, 0.25, 0.5, 0.8, 0.99];
const MAJORITIES = [0.65, 0.8, 0.95, 0.999];
const MAX_ODDS = 1e12;

/** More events than a Poisson process with this mean would give? */
export function oddsAgainstAllowance(events: number, allowance: number): number {
  return average(RATIOS.map((ratio) => events * Math.log(ratio) - (ratio - 1) * allowance));
}

/** More than this share? */
export function oddsAgainstShare(hits: number, trials: number, share: number, others = SHARES): number {
  const higher = others.filter((other) => other > share);
  if (higher.length === 0) return 0;
  return average(
    higher.map((other) => hits * Math.log(other / share) + (trials - hits) * Math.log((1 - other) / (1 - share))),
  );
}

/** More than half? */
export const oddsOfMajority = (hits: number, trials: number) => oddsAgainstShare(hits, trials, 0.5, MAJORITIES);

/** A generous reading of a share that was seen among controls: half as much again, and two standard errors. */
export const shareAtMost = (hits: number, trials: number) =>
  Math.min((1.5 * hits + 2 * Math.sqrt(hits) + 1) / (trials + 1), 1);

/**
 * More than the controls have, and than the least share? A few controls prove little however many devices are ill, so
 * the odds are at most those against dealing the ill out to the two sides as unevenly by chance.
 */
export function oddsAgainstControls(on: Side, off: Side, least: number): number {
  const odds = oddsAgainstShare(on.failing, on.devices, Math.max(shareAtMost(off.failing, off.devices), least));
  return odds > 1 ? Math.min(odds, 1 / chanceOfSoFew(on, off)) : odds;
}

/** That at most so many of the ill are controls (Fisher's exact test). */
function chanceOfSoFew(on: Side, off: Side): number {
  const [ill, all] = [on.failing + off.failing, on.devices + off.devices];
  const logChoose = (n: number, k: number) => logFactorial(n) - logFactorial(k) - logFactorial(n - k);
  let chance = 0;
  for (let theirs = Math.max(ill - on.devices, 0); theirs <= off.failing; theirs++)
    chance += Math.exp(logChoose(off.devices, theirs) + logChoose(on.devices, ill - theirs) - logChoose(all, ill));
  return chance;
}

/** Stirling's series. */
const logFactorial = (n: number) => (n < 2 ? 0 : n * Math.log(n) - n + Math.log(2 * Math.PI * n) / 2 + 1 / (12 * n));

/** The largest share that gives this few hits in one sample of twenty (the Clopper-Pearson bound). */
export function shareThatCouldHide(hits: number, trials: number): number {
  let [low, high] = [hits / trials, 1];
  for (let step = 0; step < 30; step++) {
    const share = (low + high) / 2;
    if (chanceOfAtMost(hits, trials, share) > 0.05) low = share;
    else high = share;
  }
  return high;
}

function chanceOfAtMost(hits: number, trials: number, share: number): number {
  let [logTerm, chance] = [trials * Math.log(1 - share), 0];
  for (let hit = 0; hit <= hits; hit++) {
    chance += Math.exp(logTerm);
    logTerm += Math.log(((trials - hit) * share) / ((hit + 1) * (1 - share)));
  }
  return chance;
}

function average(logOdds: number[]): number {
  return Math.min(logOdds.reduce((total, log) => total + Math.exp(log), 0) / logOdds.length, MAX_ODDS);
}
