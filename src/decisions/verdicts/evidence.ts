import type { FailureCause, Hearing, InquiryStage, MemberState } from '../../protocol/states.ts';
import { counting, sum, valueIn, type Values } from '../amounts.ts';

/** Devices that are alike in how they are heard and in what they fail. */
interface Group {
  values: Values;
  count: number;
  hearing: Hearing;
  /** See `gapOf`. */
  gap: number;
  /** Their usual gap between two reports is longer than the deadline. */
  slow: boolean;
  /** The checks that they fail now, since however long. */
  failing: readonly string[];
}

/** Devices that have been told to update, and are alike in everything that a verdict depends on. */
export interface Cohort extends Group {
  wave: number;
  state: MemberState;
  /** It has soaked, and its metrics have been measured if the policy asks for that. */
  soaked: boolean;
  overdue: boolean;
  failure: FailureCause | null;
  excused: boolean;
  /** It runs the release now. */
  runs: boolean;
  /** It has files to fetch, or has not been told to reboot, so its silence is not the release's doing. */
  fetching: boolean;
  /** Checks that it has been failing since before the release. */
  excusedChecks: string[];
  inquiry: {
    symptom: string;
    stage: InquiryStage;
    struck: boolean;
    stayed: boolean;
    passedATry: boolean;
    onAnyFirmware: boolean;
    lasting: boolean;
    recurrent: boolean;
    afterSoak: boolean;
    probe: boolean;
    canProbe: boolean;
  } | null;
}

/** Devices of the model that have not been told to update. */
export type Controls = Group;

/** What one symptom has done among controls since the rollout began. */
export interface ControlSymptom {
  values: Values;
  symptom: string;
  /** Onsets, also those of devices that have been updated since. */
  onsets: number;
  /** Present controls that have had an onset, and those of them in which it is not over. */
  ever: number;
  now: number;
}

/** How many soaked devices had moved further than a metric's rule tolerates, against the controls of that time. */
export interface Shift {
  metric: string;
  direction: 'rose' | 'dropped';
  tolerance: number;
  compared: number;
  beyond: number;
}

export interface Evidence {
  /** How long each opened wave has lasted, in milliseconds. The last runs until now. */
  durations: number[];
  cohorts: Cohort[];
  controls: Controls[];
  controlSymptoms: ControlSymptom[];
  shifts: Shift[];
}

export type Outcome =
  | 'busy'
  | 'proven'
  /** Past the deadline of a step, and not lost to the release. */
  | 'stalled'
  /** It has a symptom, or has gone back for one, and the inquiry is not over. */
  | 'suspect'
  | 'failed'
  /** The release never ran on it, or other hands or its power ended the try. That says nothing of the release. */
  | 'unable'
  | 'silent';

/** From this many episodes on, a symptom that passes each time is a pattern. */
export const RECURRENT_EPISODES = 3;

export function outcomeOf({ state, soaked, overdue, failure, excused, hearing, fetching, inquiry }: Cohort): Outcome {
  const open = inquiry && ['ill', 'returning', 'recovered'].includes(inquiry.stage);
  if (failure && !open) return excused || failure === 'install' || failure === 'changed' ? 'unable' : 'failed';
  // A device that cannot leave its trial cannot finish its inquiry.
  if (failure && state === 'stranded') return 'failed';
  if (hearing === 'silent') return fetching ? 'stalled' : 'silent';
  if (soaked) return failure && inquiry?.stage !== 'recovered' ? 'suspect' : 'proven';
  // With no trial and no way back, it can be ill before it has soaked, and has no step left to take.
  if (failure && state === 'accepted') return 'suspect';
  return overdue || state === 'stranded' || state === 'skipped' ? 'stalled' : 'busy';
}

export const having = (cohorts: readonly Cohort[], ...outcomes: Outcome[]) =>
  counting(cohorts, (cohort) => outcomes.includes(outcomeOf(cohort)));

export const at = ({ inquiry }: Cohort, symptom: string, ...stages: InquiryStage[]) =>
  inquiry?.symptom === symptom && stages.includes(inquiry.stage);

export const isInquiring = ({ inquiry }: Cohort) => inquiry !== null && inquiry.stage !== 'passed';

export const symptomsIn = ({ cohorts }: Evidence) => [
  ...new Set(cohorts.flatMap(({ inquiry }) => (inquiry ? [inquiry.symptom] : []))),
];

export const isHeard = ({ hearing }: Group) => hearing !== 'silent';

export const triedIn = (cohorts: readonly Cohort[]) => counting(cohorts, (cohort) => outcomeOf(cohort) !== 'unable');

/** The controls that have had the symptom since the rollout began, those that have it now, or its onsets among them. */
export const ofControls = ({ controlSymptoms }: Evidence, symptom: string, what: 'ever' | 'now' | 'onsets') =>
  sum(controlSymptoms.map((group) => (group.symptom === symptom ? group[what] : 0)));

export function among(evidence: Evidence, test: (values: Values) => boolean): Evidence {
  const kept = <One extends { values: Values }>(groups: One[]) => groups.filter(({ values }) => test(values));
  const { cohorts, controls, controlSymptoms } = evidence;
  return { ...evidence, cohorts: kept(cohorts), controls: kept(controls), controlSymptoms: kept(controlSymptoms) };
}

/** The evidence for each value of an attribute, by itself. */
export function splitBy(evidence: Evidence, attribute: string): Map<string, Evidence> {
  const parts = new Map<string, Evidence>();
  const partOf = (values: Values) => {
    const value = valueIn(values, attribute);
    if (value !== undefined && !parts.has(value))
      parts.set(value, { ...evidence, cohorts: [], controls: [], controlSymptoms: [] });
    return value === undefined ? undefined : parts.get(value);
  };
  for (const cohort of evidence.cohorts) partOf(cohort.values)?.cohorts.push(cohort);
  for (const group of evidence.controls) partOf(group.values)?.controls.push(group);
  for (const group of evidence.controlSymptoms) partOf(group.values)?.controlSymptoms.push(group);
  return parts;
}
