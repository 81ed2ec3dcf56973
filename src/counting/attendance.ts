import { type Policy, warmUpSeconds } from '../protocol/policy.ts';
import {
  aftermathMs,
  gapOf,
  gapOfLength,
  hearingOf,
  isSlow,
  lengthOfGap,
  PATIENCE,
  type Rhythm,
} from '../decisions/device/rhythm.ts';
import type { Attendance, Profile } from './profile.ts';

/** A rollout that is being judged or reverted, and so needs to know how each device is heard. */
export interface Judged {
  number: number;
  releaseId: string;
  policy: Policy;
  /** When the judging began. */
  began: number;
}

export interface LastReport extends Rhythm {
  lastSeenAt: number;
}

export function attendanceUnder(
  { policy, began }: Judged,
  seen: LastReport,
  { now, onlineAfter }: { now: number; onlineAfter: number },
): Attendance {
  const gone = seen.lastSeenAt < Math.min(began, onlineAfter);
  return {
    hearing: hearingOf(seen, seen.lastSeenAt, policy, now),
    slow: isSlow(seen, policy),
    away: now - seen.lastSeenAt > policy.deadlineSeconds * 1000,
    gone,
    gap: gone ? 0 : gapOf(seen, seen.lastSeenAt, policy, began, now),
  };
}

/** Nearly every device is heard like this, so a rollout can begin without counting the fleet again. */
export function usualAttendance({ online, reports }: Pick<Profile, 'online' | 'reports'>): Attendance {
  if (reports === 'never') return { hearing: 'fresh', slow: false, away: true, gone: false, gap: 0 };
  if (!online) return { hearing: 'silent', slow: false, away: true, gone: true, gap: 0 };
  return { hearing: reports === 'once' ? 'unknown' : 'fresh', slow: false, away: false, gone: false, gap: 0 };
}

/** While `excused`, the server has been awake for less than a deadline, and its downtime is nobody's silence. */
export function attendanceIn(profile: Profile, number: number, excused: boolean): Attendance {
  const attendance = profile.attendance[number] ?? usualAttendance(profile);
  if (!excused || profile.reports === 'never') return attendance;
  const heard = profile.reports === 'once' ? 'unknown' : 'heard';
  return { ...attendance, away: false, hearing: attendance.hearing === 'silent' ? heard : attendance.hearing };
}

/** The times at which the attendance may change if the device does not report. */
export function turningPoints(
  { policy, began }: Judged,
  { lastSeenAt, usualMs }: LastReport,
  { now, onlineAfter }: { now: number; onlineAfter: number },
): number[] {
  const gap = lastSeenAt < Math.min(began, onlineAfter) ? 1 : gapOfLength(policy, now - lastSeenAt);
  const waits = [warmUpSeconds(policy) * 1000, lengthOfGap(policy, gap + 1), PATIENCE * (usualMs ?? 0)];
  return waits.map((wait) => lastSeenAt + wait);
}

export const endOfAftermath = ({ policy }: Judged, { lapseMs, lapseEndedAt }: LastReport) =>
  lapseEndedAt + aftermathMs(policy, lapseMs);

/** A device whose reports are never further apart than this keeps its attendance, and its reports need no counting. */
export const punctualWithinMs = (judged: readonly Judged[], offlineAfterMs: number) =>
  Math.min(offlineAfterMs, ...judged.flatMap(({ policy }) => [warmUpSeconds(policy) * 1000, lengthOfGap(policy, 1)]));
