import type { CountedRollout } from '../../counting/criteria.ts';
import { type Progress, progressOf } from '../../counting/progress.ts';
import { isMember, type RolloutTally, talliesFor } from '../../counting/rollout-tallies.ts';
import type { Tallies } from '../../counting/tallies.ts';
import type { Model, Release } from '../../decisions/catalog.ts';
import type { Neighbours } from '../../decisions/waves/steps.ts';
import { secondsAfter } from '../../platform/clock.ts';
import type { Transaction } from '../../platform/database/database.ts';
import { isWatchOver, judgingOf, type RolloutRow } from '../rollout.ts';

const NEVER = new Date(0);

/** One look at one rollout, in a transaction that holds its model's tallies. It follows those as they change. */
export class Evaluation {
  readonly tx: Transaction;
  readonly now: Date;
  /** What began before this is past the deadline. The server's own downtime counts against no device. */
  readonly overdueBefore: Date;
  /** The first time after now at which something may happen by time alone. */
  nextTime = Infinity;

  constructor(
    readonly tallies: Tallies,
    readonly counted: CountedRollout,
    /** With the verdict and the advice that it has been given so far. */
    public rollout: RolloutRow,
    readonly catalog: Model,
    readonly release: Release,
  ) {
    const { now, awakeSince } = tallies.criteria;
    this.tx = tallies.tx;
    this.now = new Date(now);
    const deadlineAgo = secondsAfter(this.now, -rollout.policy.deadlineSeconds);
    this.overdueBefore = awakeSince > deadlineAgo.getTime() ? NEVER : deadlineAgo;
  }

  get others(): CountedRollout[] {
    return [...this.tallies.criteria.rollouts.values()].filter(({ number }) => number !== this.rollout.number);
  }

  /** The other rollouts that the same request started. Most rollouts have none. */
  get steps(): Neighbours<CountedRollout & { version: string }> {
    const { number, leadsTo } = this.rollout;
    const steps = this.others
      .filter((other) => (other.leadsTo ?? other.number) === (leadsTo ?? number))
      .map((step) => ({ ...step, version: this.catalog.releases.get(step.releaseId)?.version ?? '' }));
    return {
      earlier: steps.filter((step) => step.number < number),
      later: steps.filter((step) => step.number > number),
    };
  }

  devices(): RolloutTally[] {
    return talliesFor(this.tallies.all, this.rollout, this.tallies.criteria);
  }

  progress(devices = this.devices(), oneMore = false): Progress {
    const { rollout, tallies, now } = this;
    const { advice, lateVerdict } = judgingOf(rollout);
    return progressOf(devices.filter(isMember), {
      ...rollout,
      rollouts: tallies.criteria.rollouts,
      advice,
      oneMore,
      watchOver: isWatchOver(rollout, now),
      condemned: lateVerdict?.outcome === 'fail',
    });
  }

  /** Asks for another evaluation once that many seconds have passed since the time, unless they have already. */
  lookAgain(time: Date | null | undefined, seconds = 0): void {
    const at = time ? Math.floor(time.getTime() + seconds * 1000) + 1 : 0;
    if (at > this.now.getTime()) this.nextTime = Math.min(this.nextTime, at);
  }

  /** For what is expected at any moment, and comes with no change that would be counted. */
  lookAgainSoon(): void {
    this.lookAgain(this.now, 0.3);
  }

  /** For what depends on the time in ways that are not worth working out. */
  lookAgainLater(): void {
    this.lookAgain(this.now, this.rollout.policy.deadlineSeconds / 4);
  }
}
