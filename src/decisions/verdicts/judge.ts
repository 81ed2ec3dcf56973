import type { Policy } from '../../protocol/policy.ts';
import type { Verdict } from '../../protocol/verdict.ts';
import { countOf } from '../counting.ts';
import { type Background, nextBackground } from './background.ts';
import type { Case, Ruling, WaveStatus } from './case.ts';
import { countsOf, passed } from './counts.ts';
import { type Evidence, outcomeOf } from './evidence.ts';
import { findings } from './findings.ts';
import { lapsedExcuses, type Suspicion, suspicionsIn } from './probes.ts';
import { allFailed, condemned, doubted, outage, overLimit, probing, tooSilent, unable } from './rules.ts';
import { unfinished } from './unfinished.ts';

export interface Judgement {
  verdict: Verdict;
  background: Background;
  suspicions: Suspicion[];
  /** Checks for which failing since before the release is no longer an excuse. */
  unexcused: string[];
}

/** The first rule that applies gives the verdict. */
export function judge(evidence: Evidence, wave: WaveStatus, policy: Policy, known: Background): Judgement {
  const { cohorts } = evidence;
  const background = nextBackground(known, evidence, policy);
  const [finding] = policy.judge === 'controls' ? findings(evidence, background, policy) : [];
  const suspicions = suspicionsIn(evidence, background, policy);
  const all = { busy: 0, proven: 0, stalled: 0, suspect: 0, failed: 0, unable: 0, silent: 0 };
  for (const cohort of cohorts) all[outcomeOf(cohort)] += cohort.count;
  const facts: Case = {
    evidence,
    policy,
    wave,
    background,
    finding,
    suspicions,
    all,
    tried: countOf(cohorts) - all.unable,
  };
  const rules = [overLimit, condemned, outage, unable, probing, unfinished, allFailed, tooSilent, doubted];
  const ruling = rules.reduce<Ruling | null>((given, rule) => given ?? rule(facts), null) ?? passed(facts);
  return {
    verdict: {
      confinedTo: null,
      ...ruling,
      ...countsOf(facts, ruling.symptom),
      odds: Number((finding?.odds ?? 1).toPrecision(2)),
    },
    background,
    suspicions,
    unexcused: policy.judge === 'controls' ? lapsedExcuses(evidence) : [],
  };
}

/**
 * For evidence in which some devices' silence has been counted and that of others has not. It would make an outage look
 * like the release's doing. So only symptoms can fail the release, and nothing else is decided.
 */
export function judgeWithoutSilence(
  evidence: Evidence,
  wave: WaveStatus,
  policy: Policy,
  known: Background,
): Judgement {
  const cohorts = evidence.cohorts.map((cohort) =>
    cohort.hearing === 'silent' ? { ...cohort, hearing: 'heard' as const } : cohort,
  );
  const judgement = judge({ ...evidence, cohorts }, wave, policy, known);
  if (judgement.verdict.outcome === 'fail') return judgement;
  const sentence = `Wave ${wave.number} is waiting for the server to count the devices that have gone quiet.`;
  return { ...judgement, verdict: { ...judgement.verdict, outcome: 'waiting', sentence } };
}
