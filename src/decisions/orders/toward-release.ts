import type { MemberState } from '../../protocol/states.ts';
import { isBelowFloor, type Release } from '../catalog.ts';
import { unmetCondition } from '../conditions.ts';
import { activeBank } from '../device/banks.ts';
import { sharedIdentity } from '../device/clones.ts';
import { withEvent } from './attempts.ts';
import { isInquiring } from './inquiry.ts';
import type { Course, Member, Situation } from './member.ts';
import { offRelease } from './off-release.ts';
import { checkupOf, isWell, onRelease, owesRestart } from './on-release.ts';
import type { Plan, Wanted } from './plan.ts';
import { earlierRelease } from './way-back.ts';

/** The course of a device in a rollout that is going ahead. */
export function towardRelease(situation: Situation, release: Release): Course {
  const holds = activeBank(situation.observed.record.banks).releaseId === release.id;
  const counted = { ...situation, member: withEvent(situation) };
  const member = holds ? onRelease(counted) : offRelease(counted);
  const current = { ...situation, member };
  const well = isWell(checkupOf(current));
  return {
    wanted: wantOfProbe(current, holds, well) ?? want(current, release, well),
    condition: { failed: [], well },
    standing: (plan) => {
      const [state, reason = ''] = holds ? standingOn(current, release, plan) : standingOff(current, release, plan);
      return { ...member, state, reason };
    },
  };
}

const isOffered = ({ state }: Member) => state === 'offered' || state === 'installing';

/** It has been back, and the release may be given to it again. */
const awaitsAnotherTry = (member: Member) => isInquiring(member, 'recovered', 'cleared');

/** A probe runs its earlier release as a trial, so that a revert is all it takes to return to the new one. */
function wantOfProbe(situation: Situation, holds: boolean, well: boolean): Wanted | null {
  const { member, observed, rollout } = situation;
  if (!member.inquiry?.probe || (awaitsAnotherTry(member) && isOffered(member))) return null;
  const stays = isInquiring(member, 'confirmed');
  const earlier = earlierRelease(situation, holds ? observed.record.banks.floors : []);
  if (typeof earlier === 'string' || !(stays || isInquiring(member, 'returning') || awaitsAnotherTry(member)))
    return null;
  const reason = stays
    ? `${member.reason} That came and went with the release twice, so it keeps ${earlier.version}.`
    : `Try ${earlier.version}, to see whether the symptom goes with the release.`;
  const install = holds && member.rollbackAttempts < rollout.policy.maxAttempts;
  return { kind: 'release', release: earlier, reason, install, accept: stays && well ? 'yes' : 'no', reboot: 'now' };
}

function want(situation: Situation, release: Release, well: boolean): Wanted {
  const { member, rollout, mayReboot, now } = situation;
  if (member.failure && !awaitsAnotherTry(member)) return { kind: 'retreat', reason: member.reason };
  if (release.blocked) return { kind: 'retreat', reason: `${release.version} is blocked.` };
  const going = rollout.state !== 'paused';
  const mayAccept = member.soaked && well && (!member.floorBlocked || rollout.floorApproved);
  const granted = going && member.state === 'accepting';
  const wellMs = now - (member.soak?.wellSince ?? Infinity);
  return {
    kind: 'release',
    release,
    reason: granted ? `${release.version} has soaked, and the rollout accepts it.` : `Install ${release.version}.`,
    install: going && isOffered(member) && release.trusted && obstacleToInstall(situation, release) === null,
    accept: !mayAccept ? 'no' : granted ? 'yes' : 'if-forced',
    restart: mayReboot && owesRestart(situation) && wellMs >= rollout.policy.soakSeconds * 500,
    reboot: mayReboot ? 'now' : 'later',
  };
}

function obstacleToInstall({ observed, pinned, values }: Situation, release: Release): string | null {
  const { record, readable, board, model } = observed;
  if (!readable || record.status.state === 'stuck') return record.status.detail;
  if (pinned) return 'It is pinned.';
  if (sharedIdentity(record.rivals)) return 'Two boards share its identity.';
  const unmet = unmetCondition(model, release, activeBank(record.banks), values);
  if (unmet) return `${unmet}.`;
  if (isBelowFloor(release, record.banks.floors)) return `${release.version} is below its version floor.`;
  return board.obstacleToUpdate?.(record, model) ?? null;
}

type Standing = [state: MemberState, reason?: string];

function standingOn({ observed: { record }, member }: Situation, release: Release, plan: Plan): Standing {
  if (member.wayBackId === release.id && !record.trial) return ['skipped', `It already runs ${release.version}.`];
  if (plan.stranded) return ['stranded', plan.stranded];
  if (record.status.state === 'stuck') return ['stranded', record.status.detail];
  if (plan.order?.kind === 'update') return ['rolling-back', member.reason];
  if (member.failure) return [record.trial ? 'reverting' : 'accepted', member.reason];
  if (release.blocked && record.trial) return ['reverting', `${release.version} is blocked.`];
  const outage = isInquiring(member, 'ill')
    ? `It waits for an outage of ${member.inquiry?.symptom.trim()} to end.`
    : '';
  if (!member.soaked) return ['soaking', outage];
  if (!record.trial) return ['accepted', outage];
  return [member.state === 'accepting' ? 'accepting' : 'soaked', outage];
}

function standingOff(situation: Situation, release: Release, plan: Plan): Standing {
  const { member, observed } = situation;
  const { record } = observed;
  if (plan.stranded) return ['stranded', plan.stranded];
  if (member.failure && !awaitsAnotherTry(member)) {
    const underWay = plan.order?.reboot === 'now' || isInquiring(member, 'returning');
    return [!underWay ? 'quarantined' : member.inquiry?.probe ? 'rolling-back' : 'reverting', member.reason];
  }
  // A withdrawal can lose the race with a reboot, so it counts only once the files are seen to be gone.
  const atStake = record.delivery.update?.releaseId === release.id && observed.staged.length > 0;
  const unproven = member.state === 'installing' && record.banks.versionsInDoubt && record.banks.lingering !== null;
  if (plan.order?.kind === 'update' || atStake || unproven) return ['installing', member.failure ? member.reason : ''];
  const obstacle = obstacleToInstall(situation, release);
  if (obstacle) return ['skipped', obstacle];
  if (member.failure) return [isOffered(member) ? 'offered' : 'pending', member.reason];
  if (isOffered(member)) return ['offered'];
  const cleared = isInquiring(member, 'cleared')
    ? `${member.inquiry?.symptom.trim()} fails without the release too. `
    : '';
  return ['pending', member.attempts > 0 ? `${cleared}It waits for another attempt.` : ''];
}
