import { isCalledOff, isReverted, type MemberState } from '../../protocol/states.ts';
import { type Model, releaseOf } from '../catalog.ts';
import { activeBank } from '../device/banks.ts';
import type { DeviceRecord } from '../device/record.ts';
import type { Assignment } from './member.ts';
import { endOfWatch, isWatched } from './watch.ts';

/** What a device should run, and which rollout takes it there. */
export interface Destination<Place extends Assignment = Assignment> {
  assignment: Place;
  /**
   * `release`: the rollout's release, at the rollout's pace. `accepted`: whatever it has accepted, so a trial ends.
   * `way-back`: an earlier release than the rollout's.
   */
  heading: 'release' | 'accepted' | 'way-back';
}

/** In these states the rollout's release is not on the device. */
const BEFORE_THE_RELEASE: readonly MemberState[] = ['pending', 'offered', 'installing', 'quarantined', 'skipped'];
const FINISHED: readonly MemberState[] = ['accepted', 'quarantined', 'skipped', 'stranded'];

/**
 * `assignments` are the device's places in the rollouts that still have a say over it, the newest first. The newest
 * governs. But before it changes the device, an earlier one may end its trial, or take back a release that must go.
 */
export function destinationOf<Place extends Assignment>(
  assignments: readonly Place[],
  record: DeviceRecord,
  model: Model,
  now: number,
): Destination<Place> | null {
  const [newest, ...earlier] = assignments;
  if (!newest) return null;
  if (cameToNothing(newest) && earlier.some(({ member }) => !FINISHED.includes(member.state)))
    return destinationOf(earlier, record, model, now);
  const first = mayWait(newest, record) ? earlier.find((one) => goesFirst(one, newest, record, model)) : undefined;
  if (first) return { assignment: first, heading: mustGoBack(first, model) ? 'way-back' : 'accepted' };
  if (mustGoBack(newest, model)) return { assignment: newest, heading: 'way-back' };
  const { rollout, member } = newest;
  const isOff = isCalledOff(rollout.state) && !(member.acceptedAt !== null && isWatched(newest, now));
  return { assignment: newest, heading: isOff ? 'accepted' : 'release' };
}

/** It was called off before it told the device anything, so it must not end another rollout's trial. */
const cameToNothing = ({ rollout, member }: Assignment) =>
  isCalledOff(rollout.state) && member.attempts === 0 && (member.state === 'pending' || member.state === 'offered');

/** Whether the device ought to have left the release that it runs, as against keeping a blocked one past its watch. */
export const isCalledBack = (assignments: readonly Assignment[], { banks }: DeviceRecord, model: Model) =>
  assignments.some((one) => one.rollout.releaseId === activeBank(banks).releaseId && mustGoBack(one, model));

function mustGoBack({ rollout, member }: Assignment, model: Model): boolean {
  const { takesBack, at = 0 } = releaseOf(model, rollout.releaseId)?.block ?? {};
  if (takesBack === 'all') return true;
  // Only a recall takes away what the device ran before the rollout came.
  if (member.wayBackId === rollout.releaseId) return false;
  return isReverted(rollout.state) || (takesBack === 'watched' && at < endOfWatch(rollout, member));
}

/** A rollout that was called off has only to give the device back, and does that at once. */
function mayWait({ rollout, member }: Assignment, { banks }: DeviceRecord): boolean {
  const hasArrived = member.state === 'installing' && activeBank(banks).releaseId === rollout.releaseId;
  const givesBack = isCalledOff(rollout.state) && member.state !== 'skipped';
  return BEFORE_THE_RELEASE.includes(member.state) && !hasArrived && !givesBack;
}

function goesFirst(earlier: Assignment, newest: Assignment, record: DeviceRecord, model: Model): boolean {
  const { state } = earlier.member;
  if (!FINISHED.includes(state)) return true;
  // A device with no way back has the newest release as its only way out.
  const isOffered = ['offered', 'installing'].includes(newest.member.state) && newest.rollout.state !== 'paused';
  if (state === 'stranded') return !isOffered;
  return !record.trial && isCalledBack([earlier], record, model);
}
