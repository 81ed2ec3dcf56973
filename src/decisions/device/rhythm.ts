import { type Policy, warmUpSeconds } from '../../protocol/policy.ts';
import { GAP, type Hearing } from '../../protocol/states.ts';

/** How often a device is heard. Some sleep for hours, and some ignore the pace that the server asks for. */
export interface Rhythm {
  /** The longest gap between two reports that is normal for it. Null until it has reported twice. */
  usualMs: number | null;
  /** The latest gap that was far longer than that, and when it ended. */
  lapseMs: number;
  lapseEndedAt: number;
}

export const UNKNOWN_RHYTHM: Rhythm = { usualMs: null, lapseMs: 0, lapseEndedAt: 0 };

/** A gap of more than this many usual ones is a lapse. */
export const PATIENCE = 2.5;

/** A gap is remembered for about this many times its own length, so that a sleeper's day does not erase its night. */
const MEMORY = 8;

/** A device that is away for a quarter of the time has a habit. */
const HABIT_WITHIN = 3;

/** One lapse is an outage, and leaves the usual gap alone. A second one soon after it is a habit. */
export function nextRhythm(rhythm: Rhythm, gapMs: number, now: number): Rhythm {
  const { usualMs, lapseMs, lapseEndedAt } = rhythm;
  if (usualMs === null) return { ...rhythm, usualMs: gapMs };
  const faded = usualMs * 2 ** (-gapMs / (MEMORY * usualMs || 1));
  if (gapMs <= PATIENCE * usualMs) return { ...rhythm, usualMs: Math.max(gapMs, faded) };
  const sinceLapse = now - gapMs - lapseEndedAt;
  const habit = Math.min(gapMs, lapseMs);
  const learnt = Math.max(usualMs, sinceLapse < HABIT_WITHIN * habit ? habit : 0);
  const overshadowed = gapMs < lapseMs && sinceLapse < lapseMs;
  return overshadowed ? { ...rhythm, usualMs: learnt } : { usualMs: learnt, lapseMs: gapMs, lapseEndedAt: now };
}

/** A device cannot vouch for the time of a lapse until three deadlines have passed, and twice its length. */
export const aftermathMs = ({ deadlineSeconds }: Policy, lapseMs: number) =>
  Math.max(3000 * deadlineSeconds, 2 * lapseMs);

/** Silence is measured by the device's own rhythm, and never by less than the deadline. */
export function hearingOf({ usualMs }: Rhythm, lastSeenAt: number, policy: Policy, now: number): Hearing {
  const [agoMs, deadlineMs] = [now - lastSeenAt, policy.deadlineSeconds * 1000];
  if (agoMs > Math.max(deadlineMs, PATIENCE * (usualMs ?? 0))) return 'silent';
  if (usualMs === null) return 'unknown';
  return agoMs < Math.min(warmUpSeconds(policy) * 1000, deadlineMs) ? 'fresh' : 'heard';
}

export const lengthOfGap = ({ deadlineSeconds }: Policy, gap: number) =>
  1000 * deadlineSeconds * 2 ** (gap - GAP.deadline);

export const gapOfLength = (policy: Policy, ms: number) =>
  ms < lengthOfGap(policy, 1) ? 0 : Math.min(Math.floor(Math.log2(ms / lengthOfGap(policy, 0))), GAP.most);

export const isSlow = ({ usualMs }: Rhythm, { deadlineSeconds }: Policy) => (usualMs ?? 0) > deadlineSeconds * 1000;

/** How long a silent device has been so. For any other, the longest gap that it is in, has just had or is used to. */
export function gapOf(rhythm: Rhythm, lastSeenAt: number, policy: Policy, began: number, now: number): number {
  const { usualMs, lapseMs, lapseEndedAt } = rhythm;
  if (hearingOf(rhythm, lastSeenAt, policy, now) === 'silent') return gapOfLength(policy, now - lastSeenAt);
  // What came before the rollout began is no lapse that its devices can have shared.
  const sharedMs = Math.min(lapseMs, lapseEndedAt - began);
  const habitMs = isSlow(rhythm, policy) ? (usualMs ?? 0) : 0;
  return gapOfLength(
    policy,
    Math.max(now - lastSeenAt, now - lapseEndedAt < aftermathMs(policy, lapseMs) ? sharedMs : 0, habitMs),
  );
}
