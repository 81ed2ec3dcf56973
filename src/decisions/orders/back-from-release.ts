import { isCalledOff, isReverted, type MemberState } from '../../protocol/states.ts';
import { type Release, releaseOf } from '../catalog.ts';
import type { Course, Member, Situation } from './member.ts';
import { activeBank } from '../device/banks.ts';
import { checkupOf, isWell } from './on-release.ts';
import type { Condition, Plan, Wanted } from './plan.ts';
import { earlierRelease } from './way-back.ts';

/** The rollout was cancelled, or a later one has taken the device. Whatever is staged or in trial is taken back. */
export function keepAccepted(situation: Situation, release: Release): Course {
  const member = withEvent(situation, release);
  const { record } = situation.observed;
  const keeps = activeBank(record.banks).releaseId === release.id && !record.trial;
  const kept = member.wayBackId === release.id ? 'skipped' : 'accepted';
  const why = isCalledOff(situation.rollout.state) ? 'was called off' : 'has given way to a later one';
  return {
    wanted: { kind: 'retreat', reason: `The rollout of ${release.version} ${why}.` },
    condition: conditionOf(situation),
    standing: (plan) => (keeps ? { ...member, state: kept } : retreated({ ...situation, member }, plan)),
  };
}

/** A path for every device: not started, nothing; staged, withdraw; in trial, revert; accepted, roll back. */
export function backFromRelease(situation: Situation, release: Release): Course {
  const { inquiry, failure } = situation.member;
  const isCutShort = inquiry?.stage === 'retrying' && failure === null;
  const { record } = situation.observed;
  const earlier = earlierRelease(situation, record.banks.floors);
  const counted = { ...withEvent(situation, release), ...(isCutShort && inquiry.earlier) };
  const member = typeof earlier === 'string' ? counted : headingFor(earlier, { ...situation, member: counted });
  const current = { ...situation, member };
  const reason = reasonToLeave(situation, release);
  const condition = conditionOf(situation);
  const standingAs = (state: MemberState, why = '') => ({ ...member, state, reason: why });

  const rollingBack =
    record.trial !== null && typeof earlier !== 'string' && activeBank(record.banks).releaseId === earlier.id;
  if (!rollingBack && !mustRollBack(current, release)) {
    return {
      wanted: { kind: 'retreat', reason },
      condition,
      standing: (plan) => retreated(current, plan),
    };
  }
  const obstacle = typeof earlier === 'string' ? earlier : rollingBack ? null : obstacleToRollback(current);
  if (typeof earlier === 'string' || obstacle) {
    const why = `It cannot roll back: ${obstacle}.`;
    return { wanted: { kind: 'retreat', reason }, condition, standing: () => standingAs('stranded', why) };
  }
  // The earlier release has proved itself on this fleet, so one healthy report is enough.
  const wanted: Wanted = {
    kind: 'release',
    release: earlier,
    reason: `${reason} Roll back to ${earlier.version}.`,
    install: true,
    accept: condition.well ? 'yes' : 'no',
    reboot: 'now',
  };
  return {
    wanted,
    condition,
    standing: (plan) => {
      const { deliveryFault } = situation;
      const undelivered =
        deliveryFault && plan.order?.kind === 'update' ? `It cannot roll back: ${deliveryFault}` : null;
      const halted = plan.stranded ?? haltedBy(current) ?? undelivered;
      return halted ? standingAs('stranded', halted) : standingAs('rolling-back');
    },
  };
}

/** Attempts that were spent on a way back which has since been blocked do not count against the next. */
function headingFor({ id }: Release, { member, observed: { model } }: Situation): Member {
  const wasSpent = member.state === 'stranded' && member.rollbackAttempts > 0;
  return wasSpent && releaseOf(model, member.wayBackId)?.blocked
    ? { ...member, wayBackId: id, rollbackAttempts: 0 }
    : member;
}

function reasonToLeave({ rollout }: Situation, { version, block }: Release): string {
  if (block?.takesBack === 'all') return `${version} was recalled.`;
  return isReverted(rollout.state) ? `The rollout of ${version} was reverted.` : `${version} has failed.`;
}

/** What ailed a device before the release must not keep it from accepting its rollback. */
function conditionOf(situation: Situation): Condition {
  const checkup = checkupOf(situation);
  return { failed: checkup.symptoms.map(({ name }) => name), well: isWell(checkup) };
}

/** It has accepted the release, or something that the server cannot tell from it. */
function mustRollBack({ observed: { record }, member }: Situation, release: Release): boolean {
  if (record.trial) return false;
  const { releaseId, holds } = activeBank(record.banks);
  const done = member.state === 'reverted' || member.state === 'withdrawn' || member.state === 'skipped';
  return releaseId === release.id || (releaseId === null && holds !== 'original' && !done);
}

function obstacleToRollback({ member, rollout, pinned }: Situation): string | null {
  if (pinned) return 'it is pinned';
  return member.rollbackAttempts >= rollout.policy.maxAttempts
    ? `${member.rollbackAttempts} attempts have failed`
    : null;
}

function withEvent({ observed: { event }, member }: Situation, release: Release): Member {
  if (!event || event.type === 'accepted') return member;
  if (event.releaseId === release.id && member.state !== 'rolling-back') {
    return { ...member, attempts: Math.max(member.attempts, Number(event.type !== 'not-applied')) };
  }
  const rollbackFailed = member.state === 'rolling-back' || member.state === 'stranded';
  return {
    ...member,
    rollbackAttempts: member.rollbackAttempts + Number(rollbackFailed && event.type !== 'arrived'),
  };
}

function retreated(situation: Situation, plan: Plan): Member {
  const { member, observed } = situation;
  const touched = member.attempts > 0 || member.state === 'installing' || observed.record.trial !== null;
  const halted = plan.stranded ?? (touched ? haltedBy(situation) : null);
  if (halted) return { ...member, state: 'stranded', reason: halted };
  const reason = member.failure && member.state !== 'stranded' ? member.reason : '';
  // After a revert, a reboot that only makes sure of it holds nothing up.
  const makingSure = observed.record.status.state === 'reverted' && observed.staged.length === 0;
  if ((plan.order && !makingSure) || observed.record.trial) return { ...member, state: 'reverting', reason };
  return { ...member, state: member.attempts > 0 ? 'reverted' : 'withdrawn', reason };
}

const haltedBy = ({ observed: { record, readable } }: Situation) =>
  !readable || record.status.state === 'stuck' ? record.status.detail : null;
