import { isDeepStrictEqual as same } from 'node:util';
import { lockRollouts } from '../../counting/counting.repository.ts';
import type { Progress } from '../../counting/progress.ts';
import type { Judgement } from '../../decisions/verdicts/judge.ts';
import { audit } from '../../events/audit.ts';
import { touchCatalog, touchModel } from '../../models/models.service.ts';
import { json } from '../../platform/database/database.ts';
import type { EventType } from '../../protocol/event-types.ts';
import { isLive, isReverted } from '../../protocol/states.ts';
import type { Verdict } from '../../protocol/verdict.ts';
import { blockRelease } from '../block.ts';
import { isWatchOver, judgingOf, type RolloutRow } from '../rollout.ts';
import { changeState, type StateChange } from '../state-change.ts';
import type { Evaluation } from './evaluation.ts';

export interface Findings {
  /** The rollout as it was read. */
  before: RolloutRow;
  judgement: Judgement | null;
  progress: Progress;
  move: StateChange | null;
  /** It still takes in devices. */
  follows: boolean;
}

const NEWS: Record<Verdict['outcome'], EventType | null> = {
  inconclusive: 'rollout.in-doubt',
  fail: 'rollout.offers-stopped',
  pass: 'rollout.doubt-cleared',
  waiting: null,
};

/**
 * Stores what an evaluation has found, unless the rollout has moved meanwhile, and makes its move. It is the last thing
 * that the transaction does, so that an operator's revert hardly waits for it. Returns whether the rollout has moved.
 */
export async function conclude(evaluation: Evaluation, findings: Findings): Promise<boolean> {
  const { tx, now, counted } = evaluation;
  const { before, judgement, progress, move, follows } = findings;
  const { id, revision, tenantId, modelId, state, policy } = before;
  const news = move ? null : newsOf(evaluation, findings);
  const watchEnds = news?.type === 'rollout.watch-ended';
  const judgedSince = isJudged(evaluation, progress) ? (before.judgedSince ?? now) : null;
  const judgingTurns = judgedSince !== before.judgedSince;
  if (judgingTurns || watchEnds) evaluation.lookAgain(now);
  const judging = { ...judgingOf(evaluation.rollout), ...(news?.told && { told: news.told }) };
  const isAdvised = watchEnds || !same(judging.advice, judgingOf(before).advice);
  const active = isLive(state) || follows || judgedSince !== null || progress.total('unsettled') > 0;
  const dueAt = Number.isFinite(evaluation.nextTime) ? new Date(evaluation.nextTime) : null;

  // A limit on a metric holds for the controls too, so they must be planned again once it is in force.
  if (judgingTurns && policy.metrics.length > 0) await touchCatalog(tx, modelId);
  else await (judgingTurns || isAdvised ? touchModel : lockRollouts)(tx, modelId);
  const stored = { judgedSince, revision: revision + Number(isAdvised) };
  const { count } = await tx.rollout.updateMany({
    where: { id, revision },
    data: {
      ...{ ...stored, active, dueAt, urgent: false, judging: json(judging) },
      verdict: evaluation.rollout.verdict ?? undefined,
      judgedAt: judgement || before.judgedAt === null ? now : undefined,
      reason: news?.told && news.message,
      watchUntil: watchEnds ? now : undefined,
    },
  });
  if (count === 0) return true;
  Object.assign(counted, { active, dueAt: dueAt?.getTime() ?? null, urgent: false, judgedAt: now.getTime() });
  if (news)
    await tx.event.create({ data: { tenantId, rolloutId: id, type: news.type, message: news.message, at: now } });
  const rollout = { ...evaluation.rollout, ...stored };
  if (move) await changeState(tx, rollout, move, now);
  if (judgement && (move?.type === 'reverting' || judgement.blamesRelease)) await blame(evaluation, judgement);
  return move !== null;
}

/** Whether any of its devices is under watch, or is being taken back. */
function isJudged({ rollout, now }: Evaluation, progress: Progress): boolean {
  const { state, wave, judgedSince } = rollout;
  if (isLive(state)) return judgedSince !== null || wave > 0;
  if (isReverted(state)) return false;
  const hasDevices = state === 'completed' || progress.total('kept') > 0;
  return progress.total('watched') > 0 || (judgedSince !== null && hasDevices && !isWatchOver(rollout, now));
}

/** A completed rollout does not pause, so a doubt about it has to be told by an event of its own. */
function newsOf(
  { rollout, now }: Evaluation,
  { judgement, progress }: Findings,
): { type: EventType; message: string; told?: Verdict['outcome'] } | null {
  const [verdict, { told = 'pass' }] = [rollout.verdict as Verdict | null, judgingOf(rollout)];
  if (rollout.state !== 'completed' || !verdict) return null;
  const type = verdict.outcome !== told || judgement?.blamesRelease ? NEWS[verdict.outcome] : null;
  if (type) return { type, message: verdict.sentence, told: verdict.outcome };
  const allLeft = progress.total('movedOn') > 0 && progress.total('kept') + progress.total('watched') === 0;
  return allLeft && rollout.watchUntil && now < rollout.watchUntil
    ? { type: 'rollout.watch-ended', message: 'All its devices have gone on to later releases.' }
    : null;
}

async function blame({ tx, rollout, now }: Evaluation, { verdict, blamesRelease }: Judgement): Promise<void> {
  const { id, number, tenantId } = rollout;
  const reason = verdict.sentence;
  const rollouts = await blockRelease(tx, rollout, {
    takesBack: blamesRelease ? 'watched' : 'trials',
    reason: `It failed in rollout ${number}. ${reason}`,
    now,
  });
  await audit(tx, { tenantId, name: 'the server', roles: [] }, 'rollout.revert', id, { reason, rollouts });
}
