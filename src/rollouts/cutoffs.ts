import { secondsAfter } from '../platform/clock.ts';
import { onlineAfter } from '../platform/pulse.ts';
import type { Settings } from '../platform/settings.ts';
import type { Policy } from '../protocol/policy.ts';
import type { Moment } from '../tallies/ledgers.ts';

/** The times against which a rollout measures its devices. The server's own downtime counts against none of them. */
export interface Cutoffs {
  now: Date;
  /** A device that was last seen after this is online, and can be chosen. */
  onlineAfter: Date;
  /** What began before this is past the deadline. */
  overdueBefore: Date;
  /** The server has been awake for less than a deadline, so nothing is past it. */
  excused: boolean;
}

const NEVER = new Date(0);

export function cutoffsOf({ now, awake }: Moment, policy: Policy, settings: Settings): Cutoffs {
  const overdueBefore = secondsAfter(now, -policy.deadlineSeconds);
  const excused = awake.awakeSince > overdueBefore;
  return {
    now,
    onlineAfter: onlineAfter(awake, settings, now),
    overdueBefore: excused ? NEVER : overdueBefore,
    excused,
  };
}
