import { type Advice, NO_ADVICE, keepsWatchOpen } from '../decisions/advice.ts';
import { type Background, NO_BACKGROUND } from '../decisions/verdicts/background.ts';
import type { Position } from '../decisions/waves/progress.ts';
import { modelInclude } from '../models/models.service.ts';
import type { Prisma, Rollout as Columns } from '../platform/database/database.ts';
import type { Policy } from '../protocol/policy.ts';
import { isLive } from '../protocol/states.ts';
import type { Verdict } from '../protocol/verdict.ts';

export const rolloutInclude = { model: { include: modelInclude }, release: true, fallback: true } as const;

/** With the types that its text and JSON columns hold. */
type Typed<Row> = Omit<Row, 'policy' | keyof Position> & Position & { policy: Policy };

export type RolloutRow = Typed<Columns>;
export type Rollout = Typed<Prisma.RolloutGetPayload<{ include: typeof rolloutInclude }>>;

export const asRollout = <Row extends Columns>(row: Row) => row as unknown as Typed<Row>;

/** What the column `judging` holds. */
export interface Judging {
  background: Background;
  advice: Advice;
  /** The last verdict on a completed rollout that a person was told of. */
  told?: Verdict['outcome'];
  /** The verdict with which the watch ended, and any that devices which joined later have put in its place. */
  watchVerdict?: Verdict | null;
  lateVerdict?: Verdict | null;
}

export const judgingOf = ({ judging }: Pick<Columns, 'judging'>) =>
  (judging as unknown as Judging | null) ?? { background: NO_BACKGROUND, advice: NO_ADVICE };

/** The watch that follows the last wave. */
export function isWatchOver(rollout: Pick<Columns, 'state' | 'watchUntil' | 'judging'>, now: Date): boolean {
  const { advice, watchVerdict } = judgingOf(rollout);
  const open = !watchVerdict && keepsWatchOpen(advice);
  return (
    (rollout.state === 'completed' || rollout.state === 'cancelled') && !open && (rollout.watchUntil ?? now) <= now
  );
}

/** The time alone does not settle a watch: the evaluation that closes it may still revert. */
export const isSettled = ({ state, judgedSince }: RolloutRow) => !isLive(state) && judgedSince === null;
