import { type Policy, warmUpSeconds } from '../../protocol/policy.ts';
import { type Health, presentTroubles, type Trouble, troubleOf } from './health.ts';

/** How one check misbehaved before the release ran. */
interface Habit {
  /** The onsets so far, so that later ones can be counted. */
  onsets: number;
  /** The mean time from one onset to the next. Null if there has been at most one. */
  everyMs: number | null;
  longestMs: number;
  warmUpMs: number;
}

/** A device's health when it last ran other firmware than the release. Only what differs from it can be a symptom. */
export interface Baseline {
  at: number;
  /** Reboots from before this time are not the release's, or have been answered for. */
  rebootsAfter: number;
  /** The mean time between its reboots, if it kept rebooting without the release. */
  rebootsEveryMs?: number;
  checks: string[];
  /** Those that were failing or missing. A baseline from an earlier version does not say. */
  failing?: string[];
  habits: Record<string, Habit>;
  /** Checks that the device has shown to fail without the release, by going back. */
  cleared: string[];
}

/** Something that ails a device, and did not in its baseline. */
export interface Symptom {
  name: string;
  /** It has gone on for a whole warm-up, so that the controls have had the time to show it too. */
  lasting: boolean;
  fromBoot: boolean;
  /** The time that it takes to come again, where that is known from its onset. */
  everyMs?: number;
}

export interface Checkup {
  symptoms: Symptom[];
  /** Failures that may yet pass: the device is warming up, or has a habit of them. */
  pending: { name: string; habitual: boolean }[];
  /** Checks that have been failing ever since the baseline. */
  excused: string[];
}

export const NO_BASELINE: Baseline = { at: 0, rebootsAfter: 0, checks: [], habits: {}, cleared: [] };

export function baselineOf(health: Health, now: number): Baseline {
  const habits = Object.entries(health.troubles).map(([name, trouble]) => [name, habitOf(trouble, now)] as const);
  return {
    at: now,
    rebootsAfter: now,
    checks: health.checks,
    failing: presentTroubles(health),
    habits: Object.fromEntries(habits),
    cleared: [],
  };
}

/**
 * The baseline for another try, once the device has been back. What the release did must not become a habit, so the
 * rate of onsets is renewed only for a check that has now failed without it.
 */
export function renewedBaseline(baseline: Baseline, health: Health, cleared: string | null, now: number): Baseline {
  const habits = Object.entries(health.troubles).map(([name, trouble]) => {
    const { everyMs = null, longestMs = 0 } = habitIn(baseline, name) ?? {};
    return [name, { ...habitOf(trouble, now), ...(name === cleared ? {} : { everyMs, longestMs }) }] as const;
  });
  return {
    ...baseline,
    at: now,
    checks: health.checks,
    failing: presentTroubles(health),
    habits: Object.fromEntries(habits),
    cleared: cleared === null ? baseline.cleared : [...new Set([...baseline.cleared, cleared])],
  };
}

function habitOf({ onsets, firstAt, longestMs, warmUpMs }: Trouble, now: number): Habit {
  return { onsets, everyMs: onsets > 1 ? (now - firstAt) / onsets : null, longestMs, warmUpMs };
}

const habitIn = ({ habits }: Baseline, name: string) => (Object.hasOwn(habits, name) ? habits[name] : undefined);

export interface CheckupTerms {
  policy: Policy;
  /** Checks that the controls have got over, so that failing since the baseline is no longer an excuse. */
  unexcused: readonly string[];
  uptimeMs: number;
  now: number;
}

/** Sorts what is failing now by whether it can have come with the release. */
export function checkUp(health: Health, baseline: Baseline, terms: CheckupTerms): Checkup {
  const checkup: Checkup = { symptoms: [], pending: [], excused: [] };
  for (const name of presentTroubles(health).sort()) {
    const trouble = troubleOf(health, name);
    if (!trouble || !isFailing(health, baseline, name)) continue;
    const doubted = terms.unexcused.includes(name) && !baseline.cleared.includes(name);
    // The time alone does not tell, as the baseline's report and the next one can arrive in the same millisecond.
    const wasSound = baseline.failing?.includes(name) === false;
    if ((trouble.failingSince ?? 0) <= baseline.at && !wasSound && !doubted) {
      checkup.excused.push(name);
      continue;
    }
    const warm = terms.uptimeMs >= warmUpMsOf(health, baseline, name, terms.policy);
    const { counts, lasting } = weigh(name, trouble, baseline, terms, warm);
    const habitual = !trouble.fromBoot && typeof habitIn(baseline, name)?.everyMs === 'number';
    if (counts) checkup.symptoms.push({ name, lasting, fromBoot: trouble.fromBoot });
    else checkup.pending.push({ name, habitual });
  }
  return checkup;
}

/** A check that the baseline had, and that is now missing, has failed. */
export function isFailing(health: Health, baseline: Baseline, name: string): boolean {
  return health.failing.includes(name) || (baseline.checks.includes(name) && !health.checks.includes(name));
}

/**
 * A check that is known to start slowly gets twice the usual time, or twice what it has been seen to take. A slow
 * start on the release counts too: the check did pass there, and the boot that applies the accept may be slower.
 */
export function warmUpMsOf(health: Health, baseline: Baseline, name: string, policy: Policy): number {
  const usual = warmUpSeconds(policy) * 1000;
  const seen = Math.max(habitIn(baseline, name)?.warmUpMs ?? 0, troubleOf(health, name)?.warmUpMs ?? 0);
  return seen > 0 ? Math.max(2 * usual, Math.min(2 * seen, policy.deadlineSeconds * 1000)) : usual;
}

/** A failure counts once it has outlasted the warm-up after a boot, or recurs more often than in the baseline. */
function weigh(name: string, trouble: Trouble, baseline: Baseline, { policy, now }: CheckupTerms, warm: boolean) {
  if (trouble.fromBoot) return { counts: warm, lasting: warm };
  const { onsets = 0, everyMs = null, longestMs = 0 } = habitIn(baseline, name) ?? {};
  const usualMs = everyMs === null ? 0 : 2 * longestMs;
  const lasting = now - (trouble.failingSince ?? now) >= Math.max(warmUpSeconds(policy) * 1000, usualMs);
  const tolerated = everyMs === null ? Number(!warm) : 1 + (2 * (now - baseline.at)) / Math.max(everyMs, 1);
  return { counts: lasting || trouble.onsets - onsets > tolerated, lasting };
}
