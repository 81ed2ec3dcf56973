import type { Policy } from '../../protocol/policy.ts';
import type { Verdict } from '../../protocol/verdict.ts';
import type { Background, Outage } from './background.ts';
import type { Evidence } from './evidence.ts';
import type { Finding } from './findings.ts';
import type { Suspicion } from './probes.ts';

/** The wave under way. */
export interface WaveStatus {
  /** From 1. */
  number: number;
  /** Devices that are to be updated by its end. */
  size: number;
  isLast: boolean;
  /** Devices that belong in it and have yet to be told to update. */
  waiting: number;
  /** Devices that no wave has taken, and that could be told now. */
  available: number;
  /** The rollout has no more waves to open or pass. */
  completed: boolean;
  /** A person has overruled the doubt about it. */
  waived: boolean;
  /** It has been open for longer than the deadline. */
  overdue: boolean;
}

export type Ruling = Pick<Verdict, 'outcome' | 'sentence'> &
  Partial<Pick<Verdict, 'confinedTo' | 'symptom' | 'couldMiss'>> & { oneMore?: true };

const ruling =
  (outcome: Verdict['outcome']) =>
  (sentence: string): Ruling => ({ outcome, sentence });
export const [fail, inconclusive, waiting] = [ruling('fail'), ruling('inconclusive'), ruling('waiting')];

/** A good release reaches these odds, in any one test, in at most one rollout of that many. */
export const ODDS_TO_FAIL = 400;
export const ODDS_TO_PAUSE = 40;

/** What the release's other rollouts add to the judging of one. */
export interface Elsewhere {
  /** This is the release's first rollout, its second, and so on. */
  ordinal: number;
  /** Devices that the others have proved the release on. */
  proven: number;
  /** The evidence of all its rollouts together, as the one that has been judged the longest sees it. */
  pool: { evidence: Evidence; background: Background; policy: Policy } | null;
}

/** All that the judge's rules look at. */
export interface Case {
  evidence: Evidence;
  policy: Policy;
  wave: WaveStatus;
  background: Background;
  /** Those that offers and accepts wait for. */
  outages: Outage[];
  finding: Finding | undefined;
  suspicions: Suspicion[];
  provenElsewhere: number;
  /** Devices on which the release has run, or may be running. */
  tried: number;
  all: Record<'busy' | 'proven' | 'stalled' | 'suspect' | 'failed' | 'unable' | 'silent', number>;
}
