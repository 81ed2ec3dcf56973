import { countOf } from '../counting.ts';
import {
  type Cohort,
  type ControlSymptom,
  counting,
  type Evidence,
  type Shift,
  widelyExcused,
} from '../verdicts/evidence.ts';
import { isExposed } from './profile.ts';
import { isMember, type Member, type Seat, type Viewpoint } from './seats.ts';
import { shiftTests } from './shifts.ts';

export interface Occasion extends Viewpoint {
  durations: number[];
  /** After the watch, only devices that have joined since the last wave count as updated. */
  watchOver: boolean;
}

/** The evidence for the judge. */
export function takeCensus(seats: readonly Seat[], occasion: Occasion): Evidence {
  const { durations, watchOver, releaseId } = occasion;
  const members = seats.filter(isMember);
  const cohorts = members
    .filter(({ place }) => isExposed(place) && (!watchOver || place.late))
    .map((member) => cohortOfSeat(member, occasion));
  const isControl = ({ place, tally: { profile }, inRival, gone }: Seat) =>
    !(place && isExposed(place)) && profile.state !== 'new' && profile.releaseId !== releaseId && !inRival && !gone;
  const controls = seats.filter(isControl);
  const failing = (name: string) => counting(controls, ({ tally }) => tally.profile.failing.includes(name));
  return {
    durations,
    cohorts,
    controls: controls.map(({ values, hearing, count }) => ({ values, hearing, count })),
    controlSymptoms: seats.flatMap((seat) => (seat.handedOn ? [] : symptomsOf(seat, occasion, isControl(seat)))),
    controlsFailing: Object.fromEntries(widelyExcused(cohorts).map((name) => [name, failing(name)])),
    shifts: watchOver ? [] : shiftsOf(members, occasion),
  };
}

function cohortOfSeat(
  { place, values, count, slow, hearing, handedOn }: Member,
  { policy, watchOver }: Occasion,
): Cohort {
  const { wave, state, overdue, failure, excused, excusedChecks, inquiry } = place;
  const soaked = place.soaked && (place.shifts !== null || shiftTests(policy).length === 0);
  // The silence of a device that has gone on from a bridge belongs to the next step.
  const heard = handedOn || (watchOver && place.settled) ? 'heard' : hearing;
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
  };
}

function symptomsOf(
  { tally, values, count, hearing }: Seat,
  { number }: Occasion,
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

function shiftsOf(members: readonly Member[], { policy }: Occasion): Shift[] {
  return shiftTests(policy).map(({ metric, direction, tolerance }, test) => {
    const compared = members.filter(({ place }) => typeof place.shifts?.[test] === 'boolean');
    const beyond = counting(compared, ({ place }) => place.shifts?.[test]);
    return { metric, direction, tolerance, compared: countOf(compared), beyond };
  });
}
