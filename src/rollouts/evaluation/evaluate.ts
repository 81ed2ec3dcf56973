import { isDeepStrictEqual as same } from 'node:util';
import { labelsOf } from '../../counting/audience.ts';
import type { Progress } from '../../counting/progress.ts';
import { obstacleToRelease } from '../../decisions/orders/way-back.ts';
import type { Judgement } from '../../decisions/verdicts/judge.ts';
import { nextMove, whoMayPass } from '../../decisions/waves/progress.ts';
import { calledOffWith, isItsTurn, mayTakeNewDevices } from '../../decisions/waves/steps.ts';
import { attributesOf, FIRST_WAVE, wavesOf } from '../../decisions/waves/waves.ts';
import { counted } from '../../formats/text.ts';
import { secondsAfter } from '../../platform/clock.ts';
import { isCalledOff, isLive } from '../../protocol/states.ts';
import { recordSymptoms } from '../explanation/charts.ts';
import { judgingOf, type RolloutRow } from '../rollout.ts';
import { sampleCounts } from '../rollouts.repository.ts';
import { changeState, type StateChange } from '../state-change.ts';
import { admit } from './admission.ts';
import { conclude } from './conclusion.ts';
import { expireSteps, strandSilent } from './deadlines.ts';
import type { Evaluation } from './evaluation.ts';
import { judgeRollout } from './judging.ts';
import { sendProbes } from './probes.ts';
import { adoptStrays, dropUntold, rosterOf, updateRoster } from './roster.ts';
import { measureShifts } from './shifts.ts';

/**
 * Takes a rollout one move further, and says whether it has moved. It judges by what has been counted so far. Only
 * new devices, and the end of a wave, wait until the rest has been counted too.
 */
export async function evaluate(evaluation: Evaluation): Promise<boolean> {
  const { tx, tallies, steps, now, rollout: before } = evaluation;
  const calledOff = calledOffWith(before.state, steps);
  if (calledOff) return changeState(tx, before, calledOff, now);

  const roster = rosterOf(evaluation);
  const isCounted = tallies.isUpToDate(roster ? [...attributesOf(before.policy), ...labelsOf(roster)] : []);
  if (!isCounted) evaluation.lookAgainSoon();
  await adoptStrays(evaluation);
  if (isCounted || !roster) await updateRoster(evaluation, roster);
  if (isCalledOff(before.state)) await dropUntold(evaluation);
  else await measureShifts(evaluation);
  await expireSteps(evaluation);

  const { judgement, progress } = await judgeAndAdmit(evaluation, isCounted && roster !== null);
  if (before.state === 'reverting') await strandSilent(evaluation, progress);
  await sampleCounts(tx, before, now);
  const isReady = roster !== null && mayTakeNewDevices(before.state, steps) && isItsTurn(steps);
  const move = moveOf(evaluation, judgement, progress, { isReady, isCounted });
  lookAhead(evaluation);
  return conclude(evaluation, { before, judgement, progress, move, follows: roster !== null });
}

/** The verdict comes before the gates, so that nobody is admitted on evidence that is already against it. */
async function judgeAndAdmit(evaluation: Evaluation, mayOffer: boolean) {
  const [before, devices] = [evaluation.rollout, evaluation.devices()];
  let progress = evaluation.progress(devices);
  const judgement = await judgeRollout(evaluation, devices, progress);
  const { rollout, release, steps } = evaluation;
  await recordSymptoms(evaluation.tx, rollout, devices, evaluation.now);
  const verdict = judgement?.verdict ?? null;
  const probes =
    judgement && verdict?.outcome !== 'fail' ? await sendProbes(evaluation, devices, judgement.suspicions) : 0;
  if (probes > 0 || judgement?.oneMore || gatesChanged(before, rollout))
    progress = evaluation.progress(undefined, judgement?.oneMore);

  const { advice, watchVerdict } = judgingOf(rollout);
  const passing = whoMayPass(rollout, verdict, { ...advice, watchOver: Boolean(watchVerdict) });
  if (passing === 'nobody' || obstacleToRelease(release, []) || judgement?.blamesRelease || isDormant(rollout))
    return { judgement, progress };
  const isOpen = passing === 'everybody' && mayOffer && mayTakeNewDevices(rollout.state, steps);
  if ((await admit(evaluation, isOpen ? progress : { ...progress, due: [] })) === 0) return { judgement, progress };
  // Their baselines are taken before any of them can have the order.
  await measureShifts(evaluation);
  return { judgement, progress: evaluation.progress() };
}

function gatesChanged(before: RolloutRow, after: RolloutRow): boolean {
  const [earlier, later] = [before, after]
    .map(judgingOf)
    .map(({ advice, lateVerdict }) => [advice, lateVerdict?.outcome]);
  return !same(earlier, later);
}

/** A bridge that no device has needed yet. It counts as completed, and starts when such a device joins. */
const isDormant = ({ state, wave }: RolloutRow) => state === 'completed' && wave === 0;

function moveOf(
  { rollout, release, now }: Evaluation,
  judgement: Judgement | null,
  progress: Progress,
  { isReady, isCounted }: { isReady: boolean; isCounted: boolean },
): StateChange | null {
  const { policy, waveSizes, waveOpenedAt } = rollout;
  const obstacle = obstacleToRelease(release, []);
  if (isDormant(rollout)) return isReady && !obstacle ? waking(rollout, release.version, progress) : null;
  const { advice, watchVerdict } = judgingOf(rollout);
  return nextMove(rollout, {
    policy,
    waves: waveSizes.length,
    due: isReady && rollout.startAt <= now,
    waveRipe: secondsAfter(waveOpenedAt.at(-1) ?? now, policy.waveSeconds ?? 0) <= now,
    watching: !watchVerdict,
    releaseObstacle: obstacle && `No more devices are updated: ${obstacle}.`,
    verdict: judgement?.verdict ?? null,
    looking: advice.probing || judgement?.tooSilent === true,
    unsettled: progress.total('unsettled'),
    floorBlocked: progress.total('floorBlocked'),
    counting: !isCounted,
  });
}

function waking({ policy }: RolloutRow, version: string, progress: Progress): StateChange | null {
  const devices = progress.total('available');
  if (devices === 0) return null;
  // The last wave takes whoever comes, and more may be about to. So there is a wave of canaries even for one device.
  const waveSizes = wavesOf(policy, Math.max(devices, FIRST_WAVE + 1));
  const reason = `The bridge ${version} is now needed by ${counted(devices, 'device')}.`;
  return { type: 'started', reason, change: { state: 'scheduled', waveSizes } };
}

function lookAhead(evaluation: Evaluation): void {
  const { state, startAt, waveOpenedAt, watchUntil, judgedSince, policy } = evaluation.rollout;
  if (state === 'scheduled') evaluation.lookAgain(startAt);
  if (isLive(state)) evaluation.lookAgain(waveOpenedAt.at(-1), policy.waveSeconds);
  if (judgedSince === null) return;
  evaluation.lookAgain(waveOpenedAt.at(-1), policy.deadlineSeconds);
  evaluation.lookAgain(new Date(evaluation.tallies.criteria.awakeSince), policy.deadlineSeconds);
  evaluation.lookAgain(watchUntil);
}
