import { isDeepStrictEqual } from 'node:util';
import { Injectable } from '@nestjs/common';
import { obstacleToRelease } from '../decisions/orders/member.ts';
import { keysOf } from '../decisions/tallies/audience.ts';
import type { Survey } from '../decisions/tallies/survey.ts';
import { nextMove, whoMayPass } from '../decisions/waves/progress.ts';
import { calledOffWith, isItsTurn, mayTakeNewDevices, type Neighbours } from '../decisions/waves/steps.ts';
import { attributesOf, FIRST_WAVE, wavesOf } from '../decisions/waves/waves.ts';
import { counted } from '../formats/text.ts';
import { Clock, secondsAfter } from '../platform/clock.ts';
import { Database, Prisma } from '../platform/database/database.ts';
import { wakefulness } from '../platform/pulse.ts';
import { Settings } from '../platform/settings.ts';
import { isCalledOff, isLive } from '../protocol/states.ts';
import type { Verdict } from '../protocol/verdict.ts';
import { plannedRelease } from '../releases/catalog.ts';
import { BATCH } from '../tallies/ledger.ts';
import { Ledgers } from '../tallies/ledgers.ts';
import { admit } from './admission.ts';
import { sampleCounts } from './counts.ts';
import { cutoffsOf } from './cutoffs.ts';
import { dropUntouched, expireSteps, silentOnes, strandSilent } from './deadlines.ts';
import { evaluate, storeEvaluation } from './evaluation.ts';
import { sendProbes } from './probes.ts';
import { asRollout, judgingOf, type Rollout, rolloutInclude } from './rollout.ts';
import { rosterTermsOf, updateRoster, withdrawWaiting } from './roster.ts';
import { measureShifts } from './shifts.ts';
import { Standing } from './standing.ts';
import { changeState, type StateChange } from './state-change.ts';
import { isDormant, neighboursOf, type Step } from './steps.ts';

/** The time between two evaluations. A live rollout's is most of the time that a bad release runs on. */
const REST_MS = { live: 300, ended: 1000 };
const MOST_MOVES = 4;

interface Outcome {
  /** With the verdict and the advice that this evaluation has given it. */
  rollout: Rollout;
  verdict: Verdict | null;
  surveyed: Survey;
  admitted: number;
  now: Date;
}

/** Takes a rollout as far as it can go now. All of it is idempotent, so it may run twice, or be cut off anywhere. */
@Injectable()
export class DriverService {
  private readonly ledgers: Ledgers;

  constructor(
    private readonly db: Database,
    private readonly clock: Clock,
    private readonly settings: Settings,
  ) {
    this.ledgers = new Ledgers(db, clock, settings);
  }

  async advance(id: string): Promise<void> {
    const began = performance.now();
    for (let moves = 0; moves < MOST_MOVES; moves++) {
      const row = await this.db.rollout.findUnique({ where: { id }, include: rolloutInclude });
      if (!row) return;
      const rollout = asRollout(row);
      const neighbours = await neighboursOf(this.db, rollout);
      if (await this.change(rollout, calledOffWith(rollout.state, neighbours))) continue;
      const following = await this.isFollowing(rollout);
      const outcome = await this.evaluate(rollout, neighbours, following);
      const ready = following && mayTakeNewDevices(rollout.state, neighbours) && isItsTurn(neighbours);
      if (!outcome || (await this.move(outcome, ready))) continue;
      await sampleCounts(this.db, rollout, this.clock.now());
      const dueAt = following || isBusy(outcome) ? this.nextEvaluation(outcome, performance.now() - began) : null;
      await this.db.rollout.updateMany({ where: { id, revision: rollout.revision }, data: { dueAt } });
      return;
    }
  }

  /** Applies deadlines, follows the group, judges, and admits devices. Null if the rollout has to be read again. */
  private async evaluate(read: Rollout, neighbours: Neighbours<Step>, following: boolean): Promise<Outcome | null> {
    const { db, settings } = this;
    const { id, revision, modelId, policy, state } = read;
    const now = this.clock.now();
    const cutoffs = cutoffsOf({ now, awake: await wakefulness(db, now) }, policy, settings);
    if (isCalledOff(state)) await dropUntouched(db, read);
    await expireSteps(db, read, cutoffs);
    const roster = following ? await rosterTermsOf(db, read, neighbours) : null;
    const keys = isCalledOff(state) ? [] : [...attributesOf(policy), ...(roster ? keysOf(roster) : [])];
    const found = await this.ledgers.upToDate(modelId, keys, async (ledger, moment) => {
      const latest = await ledger.tx.rollout.findFirst({
        where: { id, revision },
        select: { verdict: true, judging: true },
      });
      if (!latest) return null;
      const standing = await Standing.of(ledger, read, cutoffsOf(moment, policy, settings));
      if (roster) await updateRoster(standing, roster);
      if (isCalledOff(state)) await withdrawWaiting(ledger, read);
      const silent = await silentOnes(ledger, read, cutoffs);
      return { silent, outcome: await judgeAndAdmit(standing, { ...read, ...latest }, neighbours) };
    });
    // An operator's change locks a device before its member, so this does not lock both at once.
    if (found?.silent.length) await strandSilent(db, read, found.silent, cutoffs);
    return found?.outcome ?? null;
  }

  /** True if the rollout has moved, by this job or by someone else. */
  private async move({ rollout, verdict, surveyed, now }: Outcome, ready: boolean): Promise<boolean> {
    const { policy, waveSizes, waveOpenedAt } = rollout;
    const obstacle = obstacleOf(rollout);
    if (isDormant(rollout)) return this.change(rollout, ready && !obstacle ? waking(rollout, surveyed) : null);
    const { advice, watchVerdict } = judgingOf(rollout);
    const move = nextMove(rollout, {
      policy,
      waves: waveSizes.length,
      due: ready && rollout.startAt <= now,
      waveRipe: secondsAfter(waveOpenedAt.at(-1) ?? now, policy.waveSeconds ?? 0) <= now,
      watching: !watchVerdict,
      releaseObstacle: obstacle && `No more devices are updated: ${obstacle}.`,
      verdict,
      probing: advice.probing,
      unsettled: surveyed.total('unsettled'),
      floorBlocked: surveyed.total('floorBlocked'),
    });
    return this.change(rollout, move);
  }

  private async change(rollout: Rollout, move: StateChange | null): Promise<boolean> {
    if (move) await this.db.$transaction((tx) => changeState(tx, rollout, move, this.clock.now()));
    return move !== null;
  }

  /**
   * It takes in late joiners until a later rollout has completed for the same devices, or its group is deleted.
   * A bridge does so for as long as its last step does.
   */
  private async isFollowing(rollout: Rollout): Promise<boolean> {
    const { state, number, modelId, groupId, groupName, leadsTo, release } = rollout;
    if (state !== 'completed') return isLive(state) && state !== 'reverting';
    if (leadsTo !== null) {
      const last = await this.db.rollout.findUnique({ where: { number: leadsTo }, include: rolloutInclude });
      return last !== null && this.isFollowing(asRollout(last));
    }
    if (groupName !== null && groupId === null) return false;
    const sameDevices = [{ groupName: null }, ...(groupId ? [{ groupId }] : [])];
    const sameVariants = [
      { filter: { equals: Prisma.DbNull } },
      ...(release.filter ? [{ filter: { equals: release.filter } }] : []),
    ];
    return (
      (await this.db.rollout.count({
        where: {
          modelId,
          state: 'completed',
          number: { gt: number },
          leadsTo: null,
          OR: sameDevices,
          release: { OR: sameVariants },
        },
      })) === 0
    );
  }

  /** While it admits a large wave, the worker rests as long as it has worked, to leave the database time for check-ins. */
  private nextEvaluation({ rollout: { state }, admitted }: Outcome, workMs: number): Date {
    const restMs = Math.max(isLive(state) ? REST_MS.live : REST_MS.ended, admitted >= BATCH ? workMs : 0);
    return new Date(this.clock.now().getTime() + restMs);
  }
}

const isBusy = ({ rollout, verdict, surveyed }: Outcome) =>
  isLive(rollout.state) ||
  (rollout.state === 'completed' &&
    (verdict !== null || judgingOf(rollout).lateJoiners === true || surveyed.total('unsettled') > 0));

/** The verdict comes before the gates, so that nobody is admitted on evidence that is already against it. */
async function judgeAndAdmit(standing: Standing, read: Rollout, neighbours: Neighbours): Promise<Outcome> {
  const { tx, ledger, cutoffs } = standing;
  if (!isCalledOff(read.state)) await measureShifts(standing);
  const seats = standing.seats();
  const before = standing.survey(read, seats);
  const { rollout, judgement } = await evaluate(standing, read, seats, before);
  const verdict = judgement?.verdict ?? null;
  const probes = judgement && verdict?.outcome !== 'fail' ? await sendProbes(standing, seats, judgement.suspicions) : 0;
  if (probes > 0) await ledger.catchUp();
  let surveyed = probes > 0 || gatesChanged(read, rollout) ? standing.survey(rollout) : before;
  const admitted = await admitWhoMayGo(standing, rollout, verdict, neighbours, surveyed);
  if (admitted > 0) {
    await ledger.catchUp();
    // Their baselines are taken before any of them can have the order.
    await measureShifts(standing);
    surveyed = standing.survey(rollout);
  }
  await storeEvaluation(tx, read, rollout, cutoffs.now);
  return { rollout, verdict, surveyed, admitted, now: cutoffs.now };
}

function admitWhoMayGo(
  standing: Standing,
  rollout: Rollout,
  verdict: Verdict | null,
  neighbours: Neighbours,
  surveyed: Survey,
) {
  const { advice, watchVerdict } = judgingOf(rollout);
  const passing = whoMayPass(rollout, verdict, { ...advice, watchOver: Boolean(watchVerdict) });
  if (passing === 'nobody' || obstacleOf(rollout) || isDormant(rollout)) return Promise.resolve(0);
  const open = passing === 'everybody' && mayTakeNewDevices(rollout.state, neighbours);
  return admit(standing, rollout, open ? surveyed : { ...surveyed, due: [] });
}

function waking({ release, policy }: Rollout, surveyed: Survey): StateChange | null {
  const devices = surveyed.total('available');
  if (devices === 0) return null;
  // The last wave takes whoever comes, and more may be about to. So there is a wave of canaries even for one device.
  const waveSizes = wavesOf(policy, Math.max(devices, FIRST_WAVE + 1));
  const reason = `The bridge ${release.version} is now needed by ${counted(devices, 'device')}.`;
  return { type: 'started', reason, change: { state: 'scheduled', waveSizes } };
}

function gatesChanged(before: Rollout, after: Rollout): boolean {
  const [earlier, later] = [before, after]
    .map(judgingOf)
    .map(({ advice, lateVerdict }) => [advice, lateVerdict?.outcome]);
  return !isDeepStrictEqual(earlier, later);
}

const obstacleOf = ({ release, model }: Rollout) => obstacleToRelease(plannedRelease(release, model), []);
