import { type Advice, NO_ADVICE } from '../decisions/orders/member.ts';
import { type Background, NO_BACKGROUND } from '../decisions/verdicts/background.ts';
import type { Position } from '../decisions/waves/progress.ts';
import type { Prisma } from '../platform/database/database.ts';
import type { Policy } from '../protocol/policy.ts';
import { isLive } from '../protocol/states.ts';
import type { Verdict } from '../protocol/verdict.ts';

export const rolloutInclude = {
  model: { include: { certificates: true } },
  release: true,
  fallback: true,
  group: true,
} as const;

type Row = Prisma.RolloutGetPayload<{ include: typeof rolloutInclude }>;

/** A rollout's row, with the types that its text and JSON columns hold. */
export type Rollout = Omit<Row, 'policy' | keyof Position> & Position & { policy: Policy };

export const asRollout = (row: Row) => row as Rollout;

/** What the column `judging` holds. */
export interface Judging {
  background: Background;
  advice: Advice;
  /** The last verdict on a completed rollout that a person was told of. */
  told?: Verdict['outcome'];
  /** The verdict with which the watch ended, and any that devices which joined later have put in its place. */
  watchVerdict?: Verdict | null;
  lateVerdict?: Verdict | null;
  /** After the watch, some devices that joined later are still being watched. */
  lateJoiners?: boolean;
}

export const judgingOf = ({ judging }: Pick<Row, 'judging'>) =>
  (judging as unknown as Judging | null) ?? { background: NO_BACKGROUND, advice: NO_ADVICE };

/** The watch goes on past its time while probes or an outage leave its verdict open. */
export function isWatchOver(rollout: Pick<Row, 'state' | 'watchUntil' | 'judging'>, now: Date): boolean {
  const { advice, watchVerdict } = judgingOf(rollout);
  const open = !watchVerdict && (advice.probing || advice.outages.some(({ site }) => site === null));
  return rollout.state === 'completed' && !open && (rollout.watchUntil ?? now) <= now;
}

/** The time alone does not settle a watch: the evaluation that closes it may still revert. */
export function isSettled(rollout: Rollout): boolean {
  const { state, dueAt, verdict } = rollout;
  if (state !== 'completed') return !isLive(state);
  return Boolean(judgingOf(rollout).watchVerdict) || verdict === null || dueAt === null;
}
