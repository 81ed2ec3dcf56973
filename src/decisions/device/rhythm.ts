import { type Policy, warmUpSeconds } from '../../protocol/policy.ts';
import type { Hearing } from '../../protocol/states.ts';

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

/** A lapse of half a deadline shakes a device's testimony for three deadlines, or for twice its own length. */
export const LAPSE = { ofDeadline: 0.5, deadlinesAfter: 3, lengthsAfter: 2 };

export const aftermathMs = ({ deadlineSeconds }: Policy, lapseMs: number) =>
  Math.max(LAPSE.deadlinesAfter * (deadlineSeconds * 1000), LAPSE.lengthsAfter * lapseMs);

/** Silence is measured by the device's own rhythm, and never by less than the deadline. */
export function hearingOf(
  { usualMs, lapseMs, lapseEndedAt }: Rhythm,
  lastSeenAt: number,
  policy: Policy,
  began: number,
  now: number,
): Hearing {
  const [agoMs, deadlineMs] = [now - lastSeenAt, policy.deadlineSeconds * 1000];
  if (agoMs > Math.max(deadlineMs, PATIENCE * (usualMs ?? 0))) return 'silent';
  if (usualMs === null) return 'unknown';
  // A lapse from before the rollout began is not one that its devices can have shared.
  const recent = lapseEndedAt - lapseMs >= began - deadlineMs;
  const notable = recent && lapseMs >= LAPSE.ofDeadline * deadlineMs && lapseMs > PATIENCE * usualMs;
  if (notable && now - lapseEndedAt < aftermathMs(policy, lapseMs)) return 'shaken';
  return agoMs < Math.min(warmUpSeconds(policy) * 1000, deadlineMs) ? 'fresh' : 'heard';
}
