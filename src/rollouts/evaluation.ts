import { isDeepStrictEqual as same } from 'node:util';
import { sum } from '../decisions/counting.ts';
import { NO_ADVICE } from '../decisions/orders/member.ts';
import { takeCensus } from '../decisions/tallies/census.ts';
import type { Seat } from '../decisions/tallies/seats.ts';
import type { Survey } from '../decisions/tallies/survey.ts';
import { NO_BACKGROUND } from '../decisions/verdicts/background.ts';
import { judge, judgeWithoutSilence, type Judgement } from '../decisions/verdicts/judge.ts';
import { adviceOf, asOf, ofLateJoiners } from '../decisions/verdicts/watch.ts';
import { touchModel } from '../models/models.service.ts';
import { secondsAfter } from '../platform/clock.ts';
import type { Prisma, Transaction } from '../platform/database/database.ts';
import { isCalledOff } from '../protocol/states.ts';
import type { Verdict } from '../protocol/verdict.ts';
import type { Cutoffs } from './cutoffs.ts';
import { isWatchOver, type Judging, judgingOf, type Rollout } from './rollout.ts';
import type { Standing } from './standing.ts';

export interface Evaluation {
  /** With its new verdict and advice, which are not stored yet. */
  rollout: Rollout;
  /** Null if there is nothing to judge. */
  judgement: Judgement | null;
}

/** Silence that is counted later than this share of the deadline is counted too unevenly to be judged. */
const MOST_LAG = 0.1;

export async function evaluate(
  standing: Standing,
  rollout: Rollout,
  seats: Seat[],
  surveyed: Survey,
): Promise<Evaluation> {
  const { tx, cutoffs, ledger, viewpoint } = standing;
  const { state, wave, waveSizes, waveOpenedAt, policy } = rollout;
  if (wave === 0 || isCalledOff(state)) return { rollout, judgement: null };
  const watchOver = isWatchOver(rollout, cutoffs.now);
  const known = watchOver ? afterWatch(rollout) : judgingOf(rollout);
  const result = (judgement: Judgement | null, judging: Judging) => ({
    judgement,
    rollout: {
      ...rollout,
      judging: judging as unknown as Prisma.JsonObject,
      verdict: judging.lateVerdict ?? judging.watchVerdict ?? judgement?.verdict ?? null,
    },
  });
  if (watchOver) {
    const lateJoiners = await hasActiveLateJoiners(tx, rollout, cutoffs);
    // The tallies begin to follow this rollout again, and the next evaluation judges by them.
    if (lateJoiners && !known.lateJoiners) await noteFaultyDevices(tx, rollout);
    if (!lateJoiners || !known.lateJoiners) return result(null, { ...known, lateJoiners });
  }
  const status = {
    number: wave,
    size: surveyed.waveSize,
    isLast: wave === waveSizes.length,
    // Devices that join a completed rollout are not a wave to wait for.
    waiting: state === 'completed' ? 0 : sum(surveyed.due) + surveyed.total('offered'),
    overdue: (waveOpenedAt.at(-1) ?? cutoffs.now) < cutoffs.overdueBefore,
  };
  const durations = waveOpenedAt.map((at, index) => (waveOpenedAt[index + 1] ?? cutoffs.now).getTime() - at.getTime());
  const evidence = takeCensus(seats, { ...viewpoint, durations, watchOver });
  const isBehind = (ledger.lagMs ?? 0) > MOST_LAG * policy.deadlineSeconds * 1000;
  const judgement = (isBehind ? judgeWithoutSilence : judge)(
    evidence,
    status,
    policy,
    watchOver ? NO_BACKGROUND : known.background,
  );
  const advice = adviceOf(judgement, rollout.waivedWave >= wave && state !== 'completed');
  if (!watchOver) return result(judgement, { ...known, advice, background: judgement.background });
  const lateVerdict = judgement.verdict.outcome === 'waiting' ? known.lateVerdict : ofLateJoiners(judgement.verdict);
  return result(judgement, { ...known, lateVerdict: lateVerdict ?? null, advice: { ...advice, probing: false } });
}

function afterWatch(rollout: Rollout): Judging {
  const [known, last] = [judgingOf(rollout), rollout.verdict as Verdict | null];
  return { ...known, advice: NO_ADVICE, watchVerdict: known.watchVerdict ?? (last && asOf(last, 'the watch ended')) };
}

/** Each late joiner is watched for as long as the fleet was. */
async function hasActiveLateJoiners(tx: Transaction, { number, passedAt, policy }: Rollout, { now }: Cutoffs) {
  const since = secondsAfter(now, -policy.watchSeconds - policy.soakSeconds - 2 * policy.deadlineSeconds);
  const where = { rolloutNumber: number, admittedAt: { gt: passedAt ?? now }, since: { gt: since } };
  return (await tx.member.findFirst({ where, select: { deviceId: true } })) !== null;
}

/** No trigger says that their old faults count again. */
async function noteFaultyDevices(tx: Transaction, { modelId, waveOpenedAt }: Rollout): Promise<void> {
  await tx.$executeRaw`
    INSERT INTO changed_devices (model_id, device_id)
    SELECT DISTINCT model_id, device_id FROM faults WHERE model_id = ${modelId}::uuid AND at >= ${waveOpenedAt[0]}`;
}

const NEWS: Record<Verdict['outcome'], string | null> = {
  inconclusive: 'rollout.in-doubt',
  fail: 'rollout.offers-stopped',
  pass: 'rollout.doubt-cleared',
  waiting: null,
};

/**
 * Stores what an evaluation has found, unless the rollout has moved meanwhile. It is the last thing that the job's
 * transaction does, so that an operator's revert never waits for the rollout's row.
 */
export async function storeEvaluation(tx: Transaction, before: Rollout, after: Rollout, now: Date): Promise<void> {
  const { id, revision, tenantId, modelId } = before;
  const [known, judging, verdict] = [judgingOf(before), judgingOf(after), after.verdict as Verdict | null];
  if (!verdict || (same(verdict, before.verdict) && same(judging, known))) return;
  // A completed rollout does not pause, so a doubt about it has to be told by an event of its own.
  const reverts = verdict.outcome === 'fail' && !judging.watchVerdict;
  const isNews = after.state === 'completed' && !reverts && verdict.outcome !== (known.told ?? 'pass');
  const type = isNews ? NEWS[verdict.outcome] : null;
  const stored = (type ? { ...judging, told: verdict.outcome } : judging) as unknown as Prisma.InputJsonObject;
  const data = { verdict, judging: stored, reason: type ? verdict.sentence : undefined };
  if ((await tx.rollout.updateMany({ where: { id, revision }, data })).count === 0) return;
  if (type) await tx.event.create({ data: { tenantId, rolloutId: id, type, message: verdict.sentence, at: now } });
  if (!same(judging.advice, known.advice)) await touchModel(tx, modelId);
}
