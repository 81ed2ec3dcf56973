import { counted } from '../../formats/text.ts';
import type { Policy } from '../../protocol/policy.ts';
import type { Verdict } from '../../protocol/verdict.ts';
import { sum } from '../amounts.ts';
import { type Background, nextBackground } from './background.ts';
import type { Elsewhere } from './case.ts';
import type { Evidence } from './evidence.ts';
import { type Finding, findings } from './findings.ts';
import { share } from './wording.ts';

/**
 * Evidence is tested in each rollout, so that five failed canaries do not vanish among the healthy devices of others,
 * and over all of them, so that a fault which is spread thin adds up. The rollouts share one chance of a false alarm:
 * the first has 1/2 of it, the second 1/6, the third 1/12, and so on, which sums to one however many there come to be.
 */
export function strongestFinding(
  evidence: Evidence,
  background: Background,
  policy: Policy,
  elsewhere: Elsewhere | undefined,
): Finding | undefined {
  const [own] = findings(evidence, background, policy);
  if (!elsewhere) return own;
  const { ordinal, pool } = elsewhere;
  const shared = own && { ...own, odds: own.odds / (ordinal * (ordinal + 1)) };
  const [pooled] = pool ? findingsIn(pool) : [];
  if (!pooled || pooled.odds <= (shared?.odds ?? 0)) return shared;
  return { ...pooled, sentence: `Over all rollouts of the release: ${pooled.sentence}` };
}

const findingsIn = ({ evidence, background, policy }: NonNullable<Elsewhere['pool']>) =>
  findings(evidence, nextBackground(background, evidence, policy), policy);

const WORST_FIRST: readonly Verdict['outcome'][] = ['fail', 'inconclusive', 'waiting', 'pass'];

/** The worst of the verdicts of a release's rollouts, with the devices of them all. Null if there are none. */
export function overAllRollouts<One extends Verdict>(verdicts: readonly One[]): One | null {
  const [worst] = verdicts.toSorted((a, b) => WORST_FIRST.indexOf(a.outcome) - WORST_FIRST.indexOf(b.outcome));
  if (!worst || verdicts.length === 1) return worst ?? null;
  const total = (field: keyof Verdict['updated']) => sum(verdicts.map(({ updated }) => updated[field]));
  const updated = {
    devices: total('devices'),
    proven: total('proven'),
    failed: total('failed'),
    silent: total('silent'),
  };
  const summary = `In ${counted(verdicts.length, 'rollout')}, ${share(updated.proven, updated.devices)} updated devices were healthy when last judged; ${updated.failed} failed and ${updated.silent} went silent.`;
  return {
    ...worst,
    updated,
    odds: Math.max(...verdicts.map(({ odds }) => odds)),
    sentence: worst.outcome === 'pass' ? summary : `${worst.sentence} ${summary}`,
  };
}
