import { type Policy, warmUpSeconds } from '../protocol/policy.ts';
import { aftermathMs, hearingOf, LAPSE, PATIENCE, type Rhythm } from '../decisions/device/rhythm.ts';
import type { Attendance, Profile } from './profile.ts';

/** A rollout that is being judged or reverted, and so needs to know how each device is heard. */
export interface Judged {
  number: number;
  releaseId: string;
  policy: Policy;
  /** When the judging began. */
  began: number;
  /** Its last wave is behind it. */
  completed: boolean;
}

export interface LastReport extends Rhythm {
  lastSeenAt: number;
}

export function attendanceUnder(
  { policy, began }: Judged,
  seen: LastReport,
  { now, onlineAfter }: { now: number; onlineAfter: number },
): Attendance {
  const deadlineMs = policy.deadlineSeconds * 1000;
  return {
    hearing: hearingOf(seen, seen.lastSeenAt, policy, began, now),
    slow: (seen.usualMs ?? 0) > deadlineMs,
    away: now - seen.lastSeenAt > deadlineMs,
    gone: seen.lastSeenAt < Math.min(began, onlineAfter),
  };
}

/** Nearly every device is heard like this, so a rollout can begin without counting the fleet again. */
export function usualAttendance({ online, reports }: Pick<Profile, 'online' | 'reports'>): Attendance {
  if (reports === 'never') return { hearing: 'fresh', slow: false, away: true, gone: false };
  if (!online) return { hearing: 'silent', slow: false, away: true, gone: true };
  return { hearing: reports === 'once' ? 'unknown' : 'fresh', slow: false, away: false, gone: false };
}

/** While `excused`, the server has been awake for less than a deadline, and its downtime is nobody's silence. */
export function attendanceIn(profile: Profile, number: number, excused: boolean): Attendance {
  const attendance = profile.attendance[number] ?? usualAttendance(profile);
  if (!excused || profile.reports === 'never') return attendance;
  const heard = profile.reports === 'once' ? 'unknown' : 'heard';
  return { ...attendance, away: false, hearing: attendance.hearing === 'silent' ? heard : attendance.hearing };
}

/** The times at which the attendance may change if the device does not report. */
export function turningPoints({ policy }: Judged, { lastSeenAt, usualMs }: LastReport): number[] {
  const waits = [warmUpSeconds(policy) * 1000, policy.deadlineSeconds * 1000, PATIENCE * (usualMs ?? 0)];
  return waits.map((wait) => lastSeenAt + wait);
}

export const endOfAftermath = ({ policy }: Judged, { lapseMs, lapseEndedAt }: LastReport) =>
  lapseEndedAt + aftermathMs(policy, lapseMs);

/** A device whose reports are never further apart than this keeps its attendance, and its reports need no counting. */
export const punctualWithinMs = (judged: readonly Judged[], offlineAfterMs: number) =>
  Math.min(
    offlineAfterMs,
    ...judged.flatMap(({ policy }) => [warmUpSeconds(policy) * 1000, LAPSE.ofDeadline * policy.deadlineSeconds * 1000]),
  );
