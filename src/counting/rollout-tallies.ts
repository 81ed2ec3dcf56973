import { valueIn, type Values } from '../decisions/amounts.ts';
import { attributesOf } from '../decisions/waves/waves.ts';
import { attendanceIn } from './attendance.ts';
import type { CountedRollout, Criteria } from './criteria.ts';
import { type Attendance, type Place, placeIn, type Tally } from './profile.ts';

/** A tally as one rollout sees it. */
export interface RolloutTally extends Attendance {
  tally: Tally;
  count: number;
  /** Its values of the policy's attributes, and those as one string. */
  values: Values;
  cell: string;
  /** Undefined for devices that are not on the roster. */
  place: Place | undefined;
  /** A later rollout governs it. */
  handedOn: boolean;
}

export type MemberTally = RolloutTally & { place: Place };

export const isMember = (one: RolloutTally): one is MemberTally => one.place !== undefined;

/** Devices that are revoked or await approval are left out. `attributes` are those by which devices are told apart. */
export function talliesFor(
  tallies: readonly Tally[],
  { number, policy }: Pick<CountedRollout, 'number' | 'policy'>,
  { now, awakeSince }: Criteria,
  attributes = attributesOf(policy),
): RolloutTally[] {
  const excused = awakeSince > now - policy.deadlineSeconds * 1000;
  return tallies
    .filter(({ profile }) => profile.status === 'active')
    .map((tally) => {
      const { profile, count } = tally;
      const found = attributes.map((attribute) => valueIn(profile.values, attribute));
      const values: Record<string, string> = Object.fromEntries(
        attributes.flatMap((attribute, index) => (found[index] === undefined ? [] : [[attribute, found[index]]])),
      );
      const { hearing, slow, away, gone, gap } = attendanceIn(profile, number, excused);
      const [place, handedOn] = [placeIn(tally, number), profile.governor > number];
      return { tally, count, values, cell: JSON.stringify(found), place, handedOn, hearing, slow, away, gone, gap };
    });
}
