import { evidenceFor } from '../../counting/evidence.ts';
import type { Progress } from '../../counting/progress.ts';
import type { RolloutTally } from '../../counting/rollout-tallies.ts';
import { sum } from '../../decisions/amounts.ts';
import { NO_ADVICE } from '../../decisions/advice.ts';
import { judge, type Judgement, judgeWhileCounting } from '../../decisions/verdicts/judge.ts';
import { asOf, ofLateJoiners } from '../../decisions/verdicts/watch.ts';
import type { Prisma } from '../../platform/database/database.ts';
import { isLive, isReverted } from '../../protocol/states.ts';
import type { Verdict } from '../../protocol/verdict.ts';
import { isWatchOver, type Judging, judgingOf, type RolloutRow } from '../rollout.ts';
import { elsewhereOf, subjectOf } from './elsewhere.ts';
import type { Evaluation } from './evaluation.ts';

/** Silence that is counted later than this share of the deadline is counted too unevenly to be judged. */
const MOST_LAG = 0.1;

/** Gives the evaluation's rollout its new verdict and advice, which are not stored yet. Null if there is nothing to judge. */
export async function judgeRollout(
  evaluation: Evaluation,
  devices: RolloutTally[],
  progress: Progress,
): Promise<Judgement | null> {
  const { rollout, now, release } = evaluation;
  const { state, judgedSince } = rollout;
  if (judgedSince === null || isReverted(state)) return null;
  const watchOver = isWatchOver(rollout, now);
  const known = watchOver ? afterWatch(rollout) : judgingOf(rollout);
  const keep = (judging: Judging, verdict: Verdict | null) => {
    const shown = judging.lateVerdict ?? judging.watchVerdict ?? verdict;
    // Its cancelled trials would only blur what a cancelled rollout had found.
    const isFrozen = state === 'cancelled' && verdict?.outcome !== 'fail';
    evaluation.rollout = {
      ...rollout,
      judging: judging as unknown as Prisma.JsonObject,
      verdict: isFrozen ? rollout.verdict : shown,
    };
  };
  if (watchOver && (release.blocked || state === 'cancelled')) {
    keep(known, null);
    return null;
  }
  const judgement = await judgementOf(evaluation, devices, progress);
  const { background, advice } = judgement;
  // A cancelled rollout has no limits of its own left to fail.
  if (state === 'cancelled' && judgement.verdict.outcome === 'fail' && !judgement.blamesRelease) return null;
  if (watchOver) {
    const lateVerdict = judgement.verdict.outcome === 'waiting' ? known.lateVerdict : ofLateJoiners(judgement);
    keep(
      { ...known, background, lateVerdict: lateVerdict ?? null, advice: { ...advice, probing: false, silence: false } },
      judgement.verdict,
    );
  } else keep({ ...known, advice, background }, judgement.verdict);
  // The longer the controls go without a symptom, the more it weighs. And an outage holds only for a time.
  if (judgement.verdict.odds > 1 || advice.outages.length > 0) evaluation.lookAgainLater();
  return judgement;
}

async function judgementOf(evaluation: Evaluation, devices: RolloutTally[], progress: Progress): Promise<Judgement> {
  const { rollout, now, tallies, overdueBefore } = evaluation;
  const { state, wave, waveSizes, waveOpenedAt, policy } = rollout;
  const subject = subjectOf(rollout, now);
  const status = {
    number: wave,
    size: progress.waveSize,
    isLast: wave === waveSizes.length,
    // Devices that join a completed rollout are not a wave to wait for.
    waiting: isLive(state) ? sum(progress.due) + progress.total('offered') : 0,
    available: progress.total('available'),
    completed: !isLive(state),
    waived: rollout.waivedWave >= wave,
    overdue: (waveOpenedAt.at(-1) ?? now) < overdueBefore,
  };
  const evidence = evidenceFor(devices, subject, tallies.criteria);
  const { backlog } = tallies;
  const isBehind = backlog.evidence || (backlog.lagMs ?? 0) > MOST_LAG * policy.deadlineSeconds * 1000;
  if (isBehind) evaluation.lookAgainSoon();
  return (isBehind ? judgeWhileCounting : judge)(
    evidence,
    status,
    policy,
    judgingOf(rollout).background,
    await elsewhereOf(evaluation, evidence),
  );
}

function afterWatch(rollout: RolloutRow): Judging {
  const [known, last] = [judgingOf(rollout), rollout.verdict as Verdict | null];
  return { ...known, advice: NO_ADVICE, watchVerdict: known.watchVerdict ?? (last && asOf(last, 'the watch ended')) };
}
