import { type Attention, GIVEN_BACK, type Hearing, type MemberState, UNTOLD } from '../protocol/states.ts';
import type { Running } from '../decisions/conditions.ts';
import type { Values } from '../decisions/amounts.ts';
import type { Cohort } from '../decisions/verdicts/evidence.ts';

/**
 * All that rollouts and the fleet summary ask of a device. It holds no name and no time, so a large fleet has few
 * profiles, and counting by profile costs the same in a fleet of any size.
 */
export interface Profile {
  status: string;
  /** It has a key. */
  enrolled: boolean;
  pinned: boolean;
  state: string;
  attention: Attention | null;
  releaseId: string | null;
  /** The firmware that it would go back to. Firmware in trial may yet be reverted. */
  accepted: Running;
  /** What it had accepted before that, the latest first. A longer history would split the tallies too finely. */
  earlier: (string | null)[];
  floors: number[];
  /** Its agent can come back without the server. */
  failsafe: boolean;
  failing: string[];
  /** Its attributes, with its labels over them, as `keptValues` leaves them. */
  values: Values;
  /** The groups for which it was chosen by hand. */
  groups: string[];
  /** `online` excuses the server's own downtime, and `silent` does not. */
  online: boolean;
  silent: boolean;
  /** It has reported never, once, or often enough to have a rhythm. */
  reports: 'never' | 'once' | 'often';
  /** The number of the newest rollout that has a say over it, or 0. */
  governor: number;
  /** Its rows in `members` that still count, by rollout number. */
  places: Record<number, Place>;
  /** By rollout number, where it differs from the usual. */
  attendance: Record<number, Attendance>;
  /** By rollout number, the symptoms that it has had as a control. */
  symptoms: Record<number, ControlOnsets[]>;
  /** Stands for the rollouts that were being judged when it was counted. Null if it would look the same under any. */
  countedUnder: string | null;
}

/** A device's place in one rollout. */
export interface Place extends Omit<
  Cohort,
  'values' | 'count' | 'wave' | 'hearing' | 'slow' | 'gap' | 'runs' | 'failing'
> {
  /** Null until a wave admits it. */
  wave: number | null;
  /** Why it is skipped. Empty once it is admitted, as those reasons are too many to count by. */
  reason: string;
  /** It has rebooted to install the release. */
  tried: boolean;
  floorBlocked: boolean;
  wayBackId: string | null;
  /** It was admitted after the last wave had passed. */
  late: boolean;
  /** It accepted the release so late that its own watch outlasts the rollout's, and that watch is not over. */
  ownWatch: boolean;
  /** It has since accepted the release of a later rollout. */
  movedOn: boolean;
  /** It did not come for its update, and has not been seen since. */
  absent: boolean;
  /** The policy compares its metrics with a baseline, which is yet to be taken. */
  lacksBaseline: boolean;
  /** For each of the policy's `shiftTests`, whether its metric has moved too far. Null until it is measured. */
  shifts: (boolean | null)[] | null;
}

/** How a device has been heard, by one rollout's deadline and warm-up. */
export interface Attendance {
  hearing: Hearing;
  /** Its usual gap between two reports is longer than the deadline. */
  slow: boolean;
  /** It has not been seen within the deadline. */
  away: boolean;
  /** It has been offline since before the rollout began, so it is no control. */
  gone: boolean;
  /** See `gapOf`. */
  gap: number;
}

export interface ControlOnsets {
  symptom: string;
  onsets: number;
  /** It is not over, or it keeps coming. */
  present: boolean;
}

/** A device that is on a rollout's roster, and that the rollout has not reached. */
export interface Waiting {
  state: Extract<MemberState, 'pending' | 'skipped' | 'withdrawn'>;
  reason: string;
}

/** By rollout number. A device takes these along when its profile changes. */
export type Rosters = Record<number, Waiting>;

/** The devices of one model that have the same profile and wait on the same rosters. */
export interface Tally {
  id: string;
  profile: Profile;
  rosters: Rosters;
  count: number;
}

export const UNTOUCHED: Place = {
  ...{
    state: 'pending',
    soaked: false,
    failure: null,
    excused: false,
    excusedChecks: [],
    inquiry: null,
    fetching: false,
  },
  ...{ wave: null, reason: '', overdue: false, tried: false, floorBlocked: false, wayBackId: null },
  ...{ late: false, ownWatch: false, movedOn: false, absent: false, lacksBaseline: false, shifts: null },
};

/** Undefined for devices that are not on the rollout's roster. */
export function placeIn({ profile, rosters }: Tally, number: number): Place | undefined {
  const waiting = rosters[number];
  return profile.places[number] ?? (waiting && { ...UNTOUCHED, ...waiting });
}

/** Told to update at some time, whatever came of it. */
export const isExposed = (place: Pick<Place, 'wave' | 'tried' | 'state'>) =>
  place.wave !== null && (place.tried || !UNTOLD.includes(place.state));

/** The rollout has admitted the device, and has neither given it back nor lost it to a later release. */
export const hasSay = ({ wave, state, movedOn }: Place) => wave !== null && !GIVEN_BACK.includes(state) && !movedOn;

const BOOTED: readonly MemberState[] = ['soaking', 'soaked', 'accepting', 'reverting', 'rolling-back'];

export const CHANGING: readonly MemberState[] = ['installing', ...BOOTED];

/** A device's watch begins when it boots the release, and ends with its rollout's unless it has one of its own. */
export const isUnderWatch = (place: Place, rolloutsWatchIsOver: boolean) =>
  hasSay(place) && (place.state === 'accepted' ? place.ownWatch || !rolloutsWatchIsOver : BOOTED.includes(place.state));
