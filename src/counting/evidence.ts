import { counting, countOf } from '../decisions/amounts.ts';
import { type Cohort, type ControlSymptom, type Evidence, type Shift } from '../decisions/verdicts/evidence.ts';
import type { Policy } from '../protocol/policy.ts';
import { GIVEN_BACK } from '../protocol/states.ts';
import type { Criteria } from './criteria.ts';
import { CHANGING, hasSay, isExposed, type Profile } from './profile.ts';
import { isMember, type MemberTally, type RolloutTally } from './rollout-tallies.ts';
import { shiftTests } from './shifts.ts';

/** A rollout that is being judged. */
export interface Subject {
  number: number;
  releaseId: string;
  policy: Policy;
  durations: number[];
  /** After the watch, only devices that have joined since the last wave count as updated. */
  watchOver: boolean;
}

/** The evidence for the judge. */
export function evidenceFor(all: readonly RolloutTally[], subject: Subject, criteria: Criteria): Evidence {
  const members = all.filter(isMember);
  const cohorts = cohortsOf(members, subject);
  const controls = new Set(all.filter(({ tally, gone }) => !gone && isControl(tally.profile, subject, criteria)));
  return {
    durations: subject.durations,
    cohorts,
    controls: [...controls].map(({ values, hearing, gap, slow, count, tally }) => ({
      values,
      hearing,
      gap,
      slow,
      count,
      failing: tally.profile.failing,
    })),
    controlSymptoms: all.flatMap((one) => symptomsOf(one, subject, controls.has(one))),
    shifts: subject.watchOver ? [] : shiftsOf(members, subject),
  };
}

/** Any device of the model that is off the release and not changing, whichever rollout it waits for. */
function isControl({ state, releaseId, places }: Profile, subject: Subject, { rollouts }: Criteria): boolean {
  if (state === 'new' || state === 'in-trial' || releaseId === subject.releaseId) return false;
  return Object.entries(places).every(([number, place]) => {
    if (GIVEN_BACK.includes(place.state) || !isExposed(place) || place.movedOn) return true;
    const isChanging = hasSay(place) && (CHANGING.includes(place.state) || place.state === 'pending');
    return !isChanging && rollouts.get(Number(number))?.releaseId !== subject.releaseId;
  });
}

/** Devices that have gone on healthy to a later release still count, or a rollout would be judged by its failures alone. */
export function cohortsOf(members: readonly MemberTally[], subject: Omit<Subject, 'durations'>): Cohort[] {
  return members
    .filter(({ place }) => isExposed(place) && !GIVEN_BACK.includes(place.state) && (!subject.watchOver || place.late))
    .map((member) => cohortOf(member, subject));
}

function cohortOf(
  { place, values, count, slow, hearing, gap, tally }: MemberTally,
  { policy, watchOver, releaseId }: Omit<Subject, 'durations'>,
): Cohort {
  const { wave, state, overdue, failure, excused, excusedChecks, inquiry, fetching } = place;
  const soaked = place.soaked && (place.movedOn || place.shifts !== null || shiftTests(policy).length === 0);
  const isPastWatch = place.movedOn || (watchOver && state === 'accepted' && !place.ownWatch);
  const isUnwatched = isPastWatch || isChangingElsewhere(tally.profile, place);
  const heard = isUnwatched ? 'heard' : hearing;
  return {
    values,
    count,
    slow,
    state,
    overdue,
    failure,
    excused,
    excusedChecks,
    inquiry,
    soaked,
    wave: wave ?? 0,
    hearing: heard,
    gap,
    fetching,
    runs: tally.profile.releaseId === releaseId,
    failing: tally.profile.failing,
  };
}

/** The silence of a device that a later rollout has told to update belongs to that one. */
function isChangingElsewhere({ places, governor }: Profile, own: MemberTally['place']): boolean {
  const governing = places[governor];
  return governing !== undefined && governing !== own && CHANGING.includes(governing.state);
}

function symptomsOf(
  { tally, values, count, hearing }: RolloutTally,
  { number }: Subject,
  isControl: boolean,
): ControlSymptom[] {
  return (tally.profile.symptoms[number] ?? []).map(({ symptom, onsets, present }) => ({
    values,
    symptom,
    onsets: onsets * count,
    ever: isControl ? count : 0,
    now: isControl && present && hearing !== 'silent' ? count : 0,
  }));
}

function shiftsOf(members: readonly MemberTally[], { policy }: Subject): Shift[] {
  return shiftTests(policy).map(({ metric, direction, tolerance }, test) => {
    const compared = members.filter(({ place }) => typeof place.shifts?.[test] === 'boolean');
    const beyond = counting(compared, ({ place }) => place.shifts?.[test]);
    return { metric, direction, tolerance, compared: countOf(compared), beyond };
  });
}
