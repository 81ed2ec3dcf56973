import { warmUpSeconds } from '../../protocol/policy.ts';
import { type FailureCause, symptomOf } from '../../protocol/states.ts';
import { activeBank } from '../device/banks.ts';
import type { FirmwareEvent } from '../device/event.ts';
import { asOneTry, isInquiring, withOnset, withoutFailure, withStage } from './inquiry.ts';
import { attemptsUsed, failed, type Member, type Situation } from './member.ts';
import { rebootLoopOf } from './on-release.ts';

/** Counts what the firmware did since the last report as an attempt, a failure or neither. */
export function withEvent(situation: Situation): Member {
  const { observed, member, rollout } = situation;
  const { event, record } = observed;
  if (!event) return member;
  if (event.releaseId !== rollout.releaseId) return withEventOfProbe(member, event);
  // A whole trial can pass between two reports, and then its arrival was never counted.
  const tried = {
    ...member,
    attempts: member.attempts + Number(member.state === 'installing' || member.attempts === 0),
  };
  const exhausted = attemptsUsed(tried) >= rollout.policy.maxAttempts;
  const { detail } = record.status;
  switch (event.type) {
    case 'arrived':
      return { ...tried, soaked: false };
    case 'accepted':
      return member;
    case 'not-applied':
      return exhausted ? givenUp(tried, 'install', detail) : tried;
    case 'fell-back':
      return wentBackByItself(situation, 'fell-back', detail);
    case 'changed':
      if (activeBank(record.banks).releaseId === rollout.releaseId) return tried;
      if (member.state === 'accepted') return givenUp(member, 'changed', detail, true);
      return exhausted ? givenUp(tried, 'install', detail) : { ...tried, soaked: false };
    case 'left-trial':
      return afterTrial({ ...situation, member: tried }, event, exhausted);
  }
}

function afterTrial(situation: Situation, event: FirmwareEvent & { type: 'left-trial' }, exhausted: boolean): Member {
  const { observed, member } = situation;
  const { status } = observed.record;
  if (isInquiring(member, 'returning') || isClosed(member)) return member;
  if (event.by === 'first-stage') return wentBackByItself(situation, 'fell-back', status.detail);
  // It was taken out of its trial because of other devices.
  if (member.state === 'reverting') return { ...member, soaked: false, freeAttempts: member.freeAttempts + 1 };
  // Firmware that was never heard from may hang, or may have had its power cut. One more try tells which.
  const wasHeard = event.wasHealthy || event.by === 'revert' || ['soaking', 'soaked'].includes(member.state);
  if (!wasHeard && event.by !== 'expiry') return wentBackByItself(situation, 'fell-back', status.detail);
  if (!wasHeard && attemptsUsed(member) > 1) return wentBackByItself(situation, 'fell-back', status.detail, 1);
  // A loop can take several trials to show, and those are one try.
  if (rebootLoopOf(situation))
    return wentBackByItself({ ...situation, member: asOneTry(member) }, 'reboot-loop', 'It keeps rebooting.');
  return exhausted
    ? givenUp(member, 'install', 'Reboots used up each of its trials.', true)
    : { ...member, soaked: false };
}

/** The board has done the first half of the experiment unasked. What is left is to see it well on its old firmware. */
function wentBackByItself(situation: Situation, cause: FailureCause, reason: string, strikes = 0): Member {
  const { member, rollout } = situation;
  if (isClosed(member)) return member;
  const onset = { symptom: symptomOf(cause), lasting: true, probe: false, canProbe: false, cameAfterMs: 0 };
  const loop = cause === 'reboot-loop' ? rebootLoopOf(situation) : null;
  const holdMs = loop ? warmUpSeconds(rollout.policy) * 1000 : 0;
  // A try can end before any report has shown that it began.
  const trying = isInquiring(member, 'recovered') ? withStage(member, 'retrying') : member;
  const back = withOnset({ ...situation, member: withoutFailure(trying) }, 'returning', {
    ...onset,
    holdMs,
    everyMs: loop?.everyMs,
  });
  return failed(
    withStage(back, 'returning', { strikes: Math.max(back.inquiry?.strikes ?? 0, strikes) }),
    cause,
    reason,
  );
}

const isClosed = (member: Member) => member.failure !== null && !isInquiring(member, 'ill', 'returning', 'recovered');

/** A failure that is no symptom ends any inquiry. */
const givenUp = (member: Member, cause: FailureCause, reason: string, excused = false) =>
  isClosed(member) ? member : failed({ ...withoutFailure(member), inquiry: null }, cause, reason, excused);

/** A probe's earlier release is installed like a rollback, and as often at most. */
function withEventOfProbe(member: Member, { type }: FirmwareEvent): Member {
  const missed = member.state === 'rolling-back' && type !== 'arrived' && type !== 'accepted';
  return missed ? { ...member, rollbackAttempts: member.rollbackAttempts + 1 } : member;
}
