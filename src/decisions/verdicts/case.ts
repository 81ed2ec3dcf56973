import type { Policy } from '../../protocol/policy.ts';
import type { Verdict } from '../../protocol/verdict.ts';
import type { Background } from './background.ts';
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
  /** It has been open for longer than the deadline. */
  overdue: boolean;
}

export type Ruling = Pick<Verdict, 'outcome' | 'sentence'> &
  Partial<Pick<Verdict, 'confinedTo' | 'symptom' | 'couldMiss'>>;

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
  finding: Finding | undefined;
  suspicions: Suspicion[];
  provenElsewhere: number;
  /** Devices on which the release has run, or may be running. */
  tried: number;
  all: Record<'busy' | 'proven' | 'stalled' | 'suspect' | 'failed' | 'unable' | 'silent', number>;
}
