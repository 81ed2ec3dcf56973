import { type FailsafeSubject, MOST_ACTIONS } from '../../protocol/failsafe.ts';
import { confirmWithinSeconds } from '../../protocol/policy.ts';
import { isReverted } from '../../protocol/states.ts';
import { sum } from '../amounts.ts';
import type { PlannedStep } from '../boards/board-kind.ts';
import { type Model, type Release, releaseOf } from '../catalog.ts';
import { activeBank, bankOf, isKnownBad } from '../device/banks.ts';
import type { PendingUpdate } from '../device/delivery.ts';
import type { Observed } from '../device/observe.ts';
import type { Assignment, Situation } from './member.ts';
import { obstacleToReturn } from './plan.ts';
import { endOfWatch } from './watch.ts';
import { earlierRelease } from './way-back.ts';

export interface PlannedInstruction {
  subject: FailsafeSubject;
  steps: (PlannedStep & { afterSeconds: number })[];
}

/**
 * What a device is to do if it hears nothing more. Firmware can boot and still lose the network, and then no order
 * reaches it. The situation is the one after this report's order has been noted.
 */
export function instructionFor(situation: Situation, assignments: readonly Assignment[]): PlannedInstruction | null {
  const { record, readable, board } = situation.observed;
  if (!record.failsafe.supported || !readable || record.status.state === 'stuck') return null;
  if (board.traits.trial === 'never') return rollbackWithoutTrial(situation);
  return ofAnsweringRollout(situation) ?? ofRolloutAtHome(situation, assignments);
}

/** A device may be about to land on a bad release, or on one that it has left. That release's rollout protects it there. */
function ofRolloutAtHome(situation: Situation, assignments: readonly Assignment[]): PlannedInstruction | null {
  const { record, model } = situation.observed;
  const home = bankOf(record.banks, record.trial ? record.banks.previous : record.banks.active);
  if (!isKnownBad(model, home) && !record.banks.lingering) return null;
  const owner = [situation, ...assignments].find(({ rollout }) => rollout.releaseId === home.releaseId);
  return owner ? rollbackInSilence({ ...situation, rollout: owner.rollout, member: owner.member }) : null;
}

function ofAnsweringRollout(situation: Situation): PlannedInstruction | null {
  const { observed } = situation;
  const { record, model, board } = observed;
  const { update } = record.delivery;
  const rollback = rollbackInSilence(situation);
  if (update) {
    if (rollback && rollback.subject.earlier?.releaseId === update.releaseId) return rollback;
    return releaseOf(model, update.releaseId)?.trial ? beforeTrial(situation, update) : null;
  }
  const { banks } = record;
  if (!rollback && banks.previous !== null && board.mayRetryFailedBank?.(record))
    return beforeTrial(situation, { bank: banks.previous, releaseId: bankOf(banks, banks.previous).releaseId });
  const active = banks.active ?? 0;
  if (rollback?.subject.earlier?.bank === active) return rollback;
  const { releaseId } = activeBank(banks);
  const leaving = record.trial && !obstacleToReturn(observed) ? outOfTrial(situation, active, releaseId) : [];
  const subject = rollback?.subject ?? { releaseId: releaseId ?? '', bank: active };
  // An agent that sees only versions cannot tell a trial from its accept, so it gets steps for one of the two at most.
  if (board.traits.showsOnlyVersions && record.trial)
    return isAccepting(observed) ? null : instruction(subject, leaving);
  return instruction(subject, [...leaving, ...(rollback?.steps ?? [])]);
}

const isAccepting = ({ record }: Observed) => record.delivery.order?.kind === 'accept';

/** The next boot may start a trial of this bank. */
function beforeTrial(situation: Situation, { bank, releaseId }: Pick<PendingUpdate, 'bank' | 'releaseId'>) {
  const { model, record } = situation.observed;
  const steps = isKnownBad(model, activeBank(record.banks)) ? [] : outOfTrial(situation, bank, releaseId);
  return instruction({ releaseId: releaseId ?? '', bank }, steps);
}

const instruction = (subject: FailsafeSubject, steps: PlannedInstruction['steps']) =>
  steps.length > 0 ? { subject, steps } : null;

function outOfTrial(
  { observed, rollout }: Situation,
  bank: number,
  releaseId: string | null,
  afterSeconds = confirmWithinSeconds(rollout.policy),
): PlannedInstruction['steps'] {
  const steps = observed.board.stepsOutOfTrial(bank, observed.model);
  return afterSeconds > 0
    ? onRelease(
        observed,
        releaseId,
        steps.map((step) => ({ ...step, afterSeconds })),
      )
    : [];
}

/** A board that shows no banks is told by which versions to know the firmware that the steps are for. */
function onRelease({ board, model }: Observed, releaseId: string | null, steps: PlannedInstruction['steps']) {
  if (!board.traits.showsOnlyVersions) return steps;
  const release = releaseOf(model, releaseId);
  const versions = model.imageTypes.map((imageType, image) => ({
    imageType,
    version: release?.fwVersions[image] ?? 0,
  }));
  return release ? steps.map((step) => ({ ...step, versions })) : [];
}

/** Over thirty years, and still within a 32-bit shell's arithmetic. */
const NEVER = 1e9;

/** An agent drops an instruction of which no step applies. So a trial that is not to be left gets one that is never due. */
const stayingInTrial = (observed: Observed, bank: number, { id }: Release) =>
  onRelease(observed, id, [{ state: 'trial', bank, afterSeconds: NEVER, action: 'restart', files: [], times: 1 }]);

/** With the wait doubled each time, the last of these tries comes after 255 times the first wait. */
const MOST_TRIES = 8;

/**
 * The steps that install the earlier release, and that leave its trial if nothing is heard there either. One try proves
 * little: a power cut can lose it, and the server may be away just then.
 */
function triesOfEarlier(
  { observed, rollout }: Situation,
  { files }: Release,
  bank: number,
  afterSeconds: number,
  leaving: PlannedInstruction['steps'] = [],
): PlannedInstruction['steps'] {
  const actionsOfOneTry = 1 + sum(leaving.map(({ times }) => times));
  const tries = Math.max(Math.min(MOST_TRIES, Math.floor(MOST_ACTIONS / actionsOfOneTry)), 1);
  const install = {
    state: 'accepted',
    bank,
    afterSeconds,
    action: 'install',
    files,
    times: tries,
    backoff: 2,
  } as const;
  return [
    // An agent with no boot index cannot see an expired trial end, and would take all of those restarts in a row.
    ...leaving.map((step) => (step.state === 'expired' ? step : { ...step, times: step.times * tries })),
    ...onRelease(observed, rollout.releaseId, [install]),
  ];
}

/** Why no board of this model can install its earlier release without the server, if none can. */
export function obstacleToUnaidedRollback({ risingVersions, uncoveredTypes }: Model): string | null {
  if (risingVersions) return 'its boards take no earlier version';
  return uncoveredTypes.length > 0
    ? 'no capsule covers some partitions of its banks, and only an order from the server has the agent fill them'
    : null;
}

/** A device stays protected on its way back, and in any trial of other firmware: a power cut can put it on the release. */
function mayReturnUnaided({ rollout, member, now, observed: { record } }: Situation): boolean {
  const { banks, trial } = record;
  const onOtherFirmware = trial ? activeBank(banks).releaseId !== rollout.releaseId : banks.lingering !== null;
  const goesBack = member.state === 'rolling-back' || member.state === 'reverting';
  return onOtherFirmware || goesBack || (!isReverted(rollout.state) && now < endOfWatch(rollout, member));
}

/** With no trial to leave, the way back is to install the earlier release for good. */
function rollbackWithoutTrial(situation: Situation): PlannedInstruction | null {
  const { observed, rollout, member, pinned } = situation;
  const { banks, delivery } = observed.record;
  const { releaseId, policy } = rollout;
  const atStake =
    banks.lingering !== null || [delivery.update, activeBank(banks)].some((it) => it?.releaseId === releaseId);
  const afterSoak = mayReturnUnaided(situation) ? policy.returnAfterSeconds : 0;
  const afterSeconds = member.soaked ? afterSoak : confirmWithinSeconds(policy);
  const earlier = earlierRelease(situation, banks.floors);
  if (!atStake || !afterSeconds || pinned || typeof earlier === 'string' || earlier.id === releaseId) return null;
  if (obstacleToUnaidedRollback(observed.model)) return null;
  const subject = { releaseId, bank: 0, earlier: { releaseId: earlier.id, bank: 0 } };
  return instruction(subject, triesOfEarlier(situation, earlier, 0, afterSeconds));
}

/** After an accept there is no trial to leave. The device tries its earlier release, as a trial that it can leave. */
function rollbackInSilence(situation: Situation): PlannedInstruction | null {
  const { observed, rollout, pinned } = situation;
  const { record, model, board } = observed;
  const { returnAfterSeconds: afterSeconds } = rollout.policy;
  const { active, previous, floors } = record.banks;
  const earlier = earlierRelease(situation, floors);
  if (!afterSeconds || !mayReturnUnaided(situation) || pinned || typeof earlier === 'string') return null;
  if (!earlier.trial || earlier.id === rollout.releaseId) return null;
  if (obstacleToUnaidedRollback(model)) return null;

  // A device that is trying the earlier release may be sent back to the new one, and then needs the same protection.
  const tryingEarlier = record.trial !== null && activeBank(record.banks).releaseId === earlier.id;
  const overBadBank = record.trial !== null && isKnownBad(model, bankOf(record.banks, previous));
  const away = tryingEarlier || (overBadBank && activeBank(record.banks).releaseId !== rollout.releaseId);
  const [bank, target] = away ? [previous, active] : [active, board.updateBank(record, model)];
  const contents = bankOf(record.banks, bank);
  if (bank === null || target === null || contents.releaseId !== rollout.releaseId) return null;
  const staysOnEarlier =
    isKnownBad(model, contents) ||
    (tryingEarlier &&
      (obstacleToReturn(observed) !== null || (board.traits.showsOnlyVersions && isAccepting(observed))));
  const confirm = confirmWithinSeconds(rollout.policy) || rollout.policy.deadlineSeconds;
  const leaving = staysOnEarlier
    ? stayingInTrial(observed, target, earlier)
    : outOfTrial(situation, target, earlier.id, confirm);
  return {
    subject: { releaseId: rollout.releaseId, bank, earlier: { releaseId: earlier.id, bank: target } },
    steps: triesOfEarlier(situation, earlier, bank, afterSeconds, leaving),
  };
}
