import type { Policy } from '../../protocol/policy.ts';
import type { Values } from '../counting.ts';
import { valueIn } from '../verdicts/evidence.ts';
import { attributesOf } from '../waves/waves.ts';
import { attendanceIn } from './attendance.ts';
import { type Attendance, isOnAnyRoster, type Place, placeIn, type Tally } from './profile.ts';

/** One rollout's point of view on the tallies of its model. */
export interface Viewpoint {
  number: number;
  releaseId: string;
  policy: Policy;
  /** The model's other live rollouts. A device is in at most one. */
  rivals: readonly number[];
  /** The server has been awake for less than a deadline. */
  excused: boolean;
}

/** A tally as one rollout sees it. */
export interface Seat extends Attendance {
  tally: Tally;
  count: number;
  /** Its values of the policy's attributes, and those as one string. */
  values: Values;
  cell: string;
  /** Undefined for devices that are not on the roster. */
  place: Place | undefined;
  /** A later step has admitted it. */
  handedOn: boolean;
  inRival: boolean;
}

export type Member = Seat & { place: Place };

export const isMember = (seat: Seat): seat is Member => seat.place !== undefined;

/** Devices that are revoked or await approval are left out, as are those that a later rollout has taken. */
export function seatsOf(tallies: readonly Tally[], { number, policy, rivals, excused }: Viewpoint): Seat[] {
  const attributes = attributesOf(policy);
  return tallies
    .filter(({ profile }) => profile.status === 'active' && (profile.governor <= number || number in profile.places))
    .map((tally) => {
      const { profile, count } = tally;
      const found = attributes.map((attribute) => valueIn(profile.values, attribute));
      const values: Record<string, string> = Object.fromEntries(
        attributes.flatMap((attribute, index) => (found[index] === undefined ? [] : [[attribute, found[index]]])),
      );
      const { hearing, slow, away, gone } = attendanceIn(profile, number, excused);
      const [place, handedOn] = [placeIn(tally, number), profile.governor > number];
      const inRival = isOnAnyRoster(tally, rivals);
      return { tally, count, values, cell: JSON.stringify(found), place, handedOn, inRival, hearing, slow, away, gone };
    });
}
