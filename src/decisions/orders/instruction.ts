import type { FailsafeSubject } from '../../protocol/failsafe.ts';
import { confirmWithinSeconds } from '../../protocol/policy.ts';
import { isReverted } from '../../protocol/states.ts';
import type { PlannedStep } from '../boards/board-kind.ts';
import { type Release, releaseOf } from '../catalog.ts';
import { activeBank, bankOf, isKnownBad } from '../device/banks.ts';
import type { Observed } from '../device/observe.ts';
import type { Situation } from './member.ts';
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
export function instructionFor(situation: Situation): PlannedInstruction | null {
  const { observed } = situation;
  const { record, model, board } = observed;
  const { update } = record.delivery;
  if (!record.failsafe.supported || !observed.readable || record.status.state === 'stuck') return null;
  if (board.traits.trial === 'never') return rollbackWithoutTrial(situation);
  if (update) {
    const canReturn = releaseOf(model, update.releaseId)?.trial && !isKnownBad(model, activeBank(record.banks));
    const steps = canReturn ? outOfTrial(situation, update.bank, update.releaseId) : [];
    return instruction({ releaseId: update.releaseId ?? '', bank: update.bank }, steps);
  }
  const active = record.banks.active ?? 0;
  const { releaseId } = activeBank(record.banks);
  const leaving = record.trial && !obstacleToReturn(observed) ? outOfTrial(situation, active, releaseId) : [];
  const rollback = rollbackInSilence(situation);
  const subject = rollback?.subject ?? { releaseId: releaseId ?? '', bank: active };
  const tryingEarlier = rollback?.subject.earlier?.bank === active;
  // An agent that sees only versions cannot tell a trial from its accept, so it gets steps for one of the two at most.
  if (board.traits.showsOnlyVersions && record.trial) {
    if (record.delivery.order?.kind === 'accept') return null;
    if (!tryingEarlier) return instruction(subject, leaving);
  }
  const steps = tryingEarlier ? [] : leaving;
  return instruction(subject, [...steps, ...(rollback?.steps ?? [])]);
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

function installing(situation: Situation, earlier: Release, bank: number, afterSeconds: number, times = 1) {
  const step = { state: 'accepted', bank, afterSeconds, action: 'install', files: earlier.files, times } as const;
  return onRelease(situation.observed, situation.rollout.releaseId, [step]);
}

const isWatched = ({ rollout, member, now }: Situation) =>
  !isReverted(rollout.state) && now < endOfWatch(rollout, member);

/** With no trial to leave, the way back is to install the earlier release for good. */
function rollbackWithoutTrial(situation: Situation): PlannedInstruction | null {
  const { observed, rollout, member, pinned } = situation;
  const { banks, delivery } = observed.record;
  const { releaseId, policy } = rollout;
  const atStake =
    banks.lingering !== null || [delivery.update, activeBank(banks)].some((it) => it?.releaseId === releaseId);
  const afterSoak = isWatched(situation) ? policy.returnAfterSeconds : 0;
  const afterSeconds = member.soaked ? afterSoak : confirmWithinSeconds(policy);
  const earlier = earlierRelease(situation, banks.floors);
  if (!atStake || !afterSeconds || pinned || typeof earlier === 'string' || earlier.id === releaseId) return null;
  if (observed.model.risingVersions) return null;
  const subject = { releaseId, bank: 0, earlier: { releaseId: earlier.id, bank: 0 } };
  // A power cut can lose an install, and no other step follows.
  return instruction(subject, installing(situation, earlier, 0, afterSeconds, policy.maxAttempts));
}

/** After an accept there is no trial to leave. The device tries its earlier release once, as a trial that it can leave. */
function rollbackInSilence(situation: Situation): PlannedInstruction | null {
  const { observed, rollout, pinned } = situation;
  const { record, model, board } = observed;
  const { returnAfterSeconds: afterSeconds } = rollout.policy;
  const { active, previous, floors } = record.banks;
  const earlier = earlierRelease(situation, floors);
  if (!afterSeconds || !isWatched(situation) || pinned || typeof earlier === 'string') return null;
  if (!earlier.trial || earlier.id === rollout.releaseId || record.banks.lingering) return null;
  // Only an order has the agent fill the partitions that no capsule covers.
  if (model.uncoveredTypes.length > 0) return null;

  // A device that is trying the earlier release may be sent back to the new one, and then needs the same protection.
  const tryingEarlier = record.trial !== null && activeBank(record.banks).releaseId === earlier.id;
  const [bank, target] = tryingEarlier ? [previous, active] : [active, board.updateBank(record, model)];
  const contents = bankOf(record.banks, bank);
  if (bank === null || target === null || contents.releaseId !== rollout.releaseId) return null;
  if (isKnownBad(model, contents) || (tryingEarlier && obstacleToReturn(observed))) return null;
  return {
    subject: { releaseId: rollout.releaseId, bank, earlier: { releaseId: earlier.id, bank: target } },
    steps: [
      ...outOfTrial(
        situation,
        target,
        earlier.id,
        confirmWithinSeconds(rollout.policy) || rollout.policy.deadlineSeconds,
      ),
      ...installing(situation, earlier, bank, afterSeconds),
    ],
  };
}
