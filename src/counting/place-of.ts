import type { Member } from '../decisions/orders/member.ts';
import { endOfWatch } from '../decisions/orders/watch.ts';
import { type Cohort, RECURRENT_EPISODES } from '../decisions/verdicts/evidence.ts';
import type { LastReport } from './attendance.ts';
import type { CountedRollout } from './criteria.ts';
import { type Place, UNTOUCHED } from './profile.ts';
import { shiftTests } from './shifts.ts';

interface CohortFacts extends Pick<Member, 'state' | 'soaked' | 'failure' | 'excused' | 'inquiry' | 'download'> {
  soak: { excused: string[] } | null;
}

/** A row of `members`. Times are in milliseconds. */
export interface MemberFacts
  extends CohortFacts, Pick<Member, 'reason' | 'attempts' | 'floorBlocked' | 'wayBackId' | 'acceptedAt'> {
  number: number;
  wave: number | null;
  overdue: boolean;
  movedOn: boolean;
  since: number;
  admittedAt: number | null;
  hasBaseline: boolean;
  shifts: Record<string, number | null> | null;
}

/** The part of a device's cohort that its own reports decide. It changes only when the device does. */
export function cohortOf({ state, soaked, failure, excused, soak, inquiry, download }: CohortFacts) {
  return {
    state,
    soaked,
    failure,
    excused,
    fetching: download !== null && (download.files.length > 0 || download.reboot !== 'now'),
    excusedChecks: soak?.excused ?? [],
    inquiry: inquiry && {
      symptom: inquiry.symptom,
      stage: inquiry.stage,
      struck: inquiry.strikes > 0,
      stayed: inquiry.stayed === true,
      onAnyFirmware: inquiry.onAnyFirmware === true,
      passedATry: inquiry.passedATry === true,
      lasting: inquiry.lasting,
      recurrent: inquiry.episodes >= RECURRENT_EPISODES,
      afterSoak: inquiry.afterSoak,
      probe: inquiry.probe,
      canProbe: inquiry.canProbe,
    },
  } satisfies Partial<Cohort>;
}

/** When the device's watch ends, if it has accepted the release so late that this is after its rollout's. */
export function endOfOwnWatch(member: MemberFacts, rollout: CountedRollout): number | null {
  const end = member.state === 'accepted' && !member.movedOn ? endOfWatch(rollout, member) : 0;
  return rollout.watchUntil !== null && end > rollout.watchUntil ? end : null;
}

export function placeOf(member: MemberFacts, rollout: CountedRollout, seen: LastReport | null, now: number): Place {
  const { wave, state, overdue, floorBlocked, wayBackId, since, shifts, movedOn } = member;
  const tests = shiftTests(rollout.policy);
  const late = (member.admittedAt ?? 0) > (rollout.passedAt ?? Infinity);
  const measured = shifts && tests.map((test) => test.isBeyond(shifts[test.metric] ?? null));
  // Only that it was healthy still matters. Its wave would split the tallies of the next rollout.
  if (movedOn) return { ...UNTOUCHED, state, wave: 1, soaked: true, tried: true, late, movedOn, shifts: measured };
  return Object.assign(cohortOf(member), {
    wave,
    overdue,
    floorBlocked,
    wayBackId,
    late,
    movedOn,
    reason: wave === null ? member.reason : '',
    tried: member.attempts > 0,
    ownWatch: now < (endOfOwnWatch(member, rollout) ?? 0),
    absent: state === 'pending' && overdue && (seen?.lastSeenAt ?? 0) <= since,
    lacksBaseline:
      tests.length > 0 && !member.hasBaseline && seen !== null && (state === 'pending' || state === 'offered'),
    shifts: measured,
  });
}
