import type { Policy } from '../../protocol/policy.ts';
import type { Verdict } from '../../protocol/verdict.ts';
import { countOf } from '../amounts.ts';
import type { Advice } from '../advice.ts';
import { type Background, nextBackground, outagesThatHold } from './background.ts';
import type { Case, Elsewhere, Ruling, WaveStatus } from './case.ts';
import { asidesOf, countsOf, passed } from './counts.ts';
import { type Evidence, outcomeOf } from './evidence.ts';
import { lapsedExcuses, type Suspicion, suspicionsIn } from './probes.ts';
import { strongestFinding } from './release.ts';
import { allFailed, blamesRelease, condemned, doubted, outage, overLimit, probing, unable } from './rules.ts';
import { hasControlsAtEachSite } from './sides.ts';
import { isTooSilent, looking, mayComeBack, tooSilent } from './silence.ts';
import { unfinished } from './unfinished.ts';

export interface Judgement {
  verdict: Verdict;
  /** The fail holds for the release wherever it runs. Any other fail is that of the rollout's own limits. */
  blamesRelease: boolean;
  background: Background;
  suspicions: Suspicion[];
  /** What it tells each device. */
  advice: Advice;
  /** So many devices are silent that no wave may open. With `oneMore`, a single device is to try the release. */
  tooSilent: boolean;
  oneMore: boolean;
}

/** The first rule that applies gives the verdict. */
export function judge(
  evidence: Evidence,
  wave: WaveStatus,
  policy: Policy,
  known: Background,
  elsewhere?: Elsewhere,
): Judgement {
  const { cohorts } = evidence;
  const background = nextBackground(known, evidence, policy);
  const finding = policy.judge === 'controls' ? strongestFinding(evidence, background, policy, elsewhere) : undefined;
  const outages = outagesThatHold(background, evidence, policy, wave.completed);
  const suspicions = suspicionsIn(evidence, background, outages, policy);
  const explained = new Set(suspicions.flatMap(({ symptom, explained }) => (explained ? symptom : [])));
  const all = { busy: 0, proven: 0, stalled: 0, suspect: 0, failed: 0, unable: 0, silent: 0 };
  for (const cohort of cohorts) {
    const outcome = outcomeOf(cohort);
    all[outcome === 'suspect' && explained.has(cohort.inquiry?.symptom ?? '') ? 'proven' : outcome] += cohort.count;
  }
  const facts: Case = {
    evidence,
    policy,
    wave,
    background,
    outages,
    finding,
    suspicions,
    provenElsewhere: elsewhere?.proven ?? 0,
    all,
    tried: countOf(cohorts) - all.unable,
  };
  const rules = [overLimit, condemned, outage, unable, probing, unfinished, looking, allFailed, tooSilent, doubted];
  const { oneMore = false, ...ruling } =
    rules.reduce<Ruling | null>((given, rule) => given ?? rule(facts), null) ?? passed(facts);
  return {
    verdict: {
      confinedTo: null,
      ...ruling,
      sentence: ruling.outcome === 'fail' ? ruling.sentence : [ruling.sentence, ...asidesOf(facts)].join(' '),
      ...countsOf(facts, ruling.symptom),
      odds: Number((finding?.odds ?? 1).toPrecision(2)),
    },
    blamesRelease: ruling.outcome === 'fail' && blamesRelease(facts),
    background,
    suspicions,
    advice: adviceOn(facts),
    tooSilent: isTooSilent(facts),
    oneMore,
  };
}

function adviceOn(facts: Case): Advice {
  const { evidence, policy, wave, background, outages, suspicions } = facts;
  return {
    outages: wave.waived && !wave.completed ? [] : outages.map(({ symptom, site }) => ({ symptom, site })),
    unexcused: policy.judge === 'controls' ? lapsedExcuses(evidence) : [],
    hasControls: hasControlsAtEachSite(evidence, policy.siteAttribute),
    linksDrop: background.linksDrop === true,
    over: suspicions.flatMap(({ symptom, over }) => (over ? symptom : [])),
    silence: !wave.waived && isTooSilent(facts) && mayComeBack(facts),
    probing: suspicions.some(({ pressing, answering }) => pressing && answering),
  };
}

/**
 * For evidence in which the latest news of some devices has been counted, and that of others has not. It could make an
 * outage look like the release's doing. So only symptoms that went with the release can fail it, and nothing else is decided.
 */
export const judgeWhileCounting: typeof judge = (evidence, wave, policy, known, elsewhere) => {
  const pool = elsewhere?.pool ? { ...elsewhere.pool, evidence: allHeard(elsewhere.pool.evidence) } : null;
  const judgement = judge(allHeard(evidence), wave, policy, known, elsewhere && { ...elsewhere, pool });
  if (judgement.verdict.outcome === 'fail') return judgement;
  const sentence = `Wave ${wave.number} is waiting for the server to count the devices that have changed.`;
  return { ...judgement, oneMore: false, verdict: { ...judgement.verdict, outcome: 'waiting', sentence } };
};

/** No updated device counts as silent, nor as ill at this very moment. */
const allHeard = (evidence: Evidence): Evidence => ({
  ...evidence,
  cohorts: evidence.cohorts.map((cohort) => ({ ...cohort, hearing: 'heard' })),
});
