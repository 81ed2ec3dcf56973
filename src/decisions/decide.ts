import type { MetricRule } from '../protocol/policy.ts';
import type { Report } from '../protocol/report.ts';
import type { MemberState } from '../protocol/states.ts';
import type { BoardKind } from './boards/board-kind.ts';
import { boardOf } from './boards/kinds.ts';
import { type Model, releaseOf } from './catalog.ts';
import type { Values } from './amounts.ts';
import { activeBank, onLeaving } from './device/banks.ts';
import { type PlannedOrder, withOrder } from './device/delivery.ts';
import { presentTroubles } from './device/health.ts';
import { type InstallCause, nextRan } from './device/installs.ts';
import { observe, type Observed } from './device/observe.ts';
import type { DeviceRecord } from './device/record.ts';
import { type Concern, concernOf } from './orders/attention.ts';
import { backFromRelease, keepAccepted } from './orders/back-from-release.ts';
import { afterCutOff, afterReturnFromOther, type Reachability } from './orders/cut-off.ts';
import { type Destination, destinationOf, isCalledBack } from './orders/destination.ts';
import { isInquiring } from './orders/inquiry.ts';
import { instructionFor, type PlannedInstruction } from './orders/instruction.ts';
import type { Assignment, Course, Download, Member, Situation } from './orders/member.ts';
import { plan } from './orders/plan.ts';
import { towardRelease } from './orders/toward-release.ts';
import { isWindowOpen } from './waves/windows.ts';

export interface Facts<Place extends Assignment = Assignment> {
  model: Model;
  record: DeviceRecord | null;
  serial?: string;
  pinned: boolean;
  /** Its attributes, with its labels over them. */
  values?: Values;
  /** A benchmark may bring a kind of board of its own. Default: the model's. */
  boardKind?: BoardKind;
  /** Its places in the rollouts that still have a say over it, the newest first. */
  assignments: readonly Place[];
  deliveryFault?: string;
  /** The server sees no download end, as devices fetch from the store directly. */
  directDownloads?: boolean;
  metricRules: readonly MetricRule[];
  /** Needed only for a report with an account. */
  reachability?: Reachability;
  now: number;
  newOrderId: () => string;
}

export interface Decision<Place extends Assignment = Assignment> {
  observed: Observed;
  /** With the order noted. */
  record: DeviceRecord;
  order: (PlannedOrder & { id: string }) | null;
  instruction: PlannedInstruction | null;
  /** The rollout that has answered, and the device's new place in it. */
  assignment: Place | null;
  member: Member | null;
  /** Why it runs other firmware than at its last report, if it does. */
  install: InstallCause | null;
  concern: Concern | null;
}

/** One check-in, whole: observe the report, find the device's destination, plan the order. */
export function decide<Place extends Assignment>(report: Report, facts: Facts<Place>): Decision<Place> {
  const { model, serial, metricRules, now } = facts;
  const board = facts.boardKind ?? boardOf(model);
  const seen = observe(report, facts.record, { model, board, serial, metricRules, now });
  const destination = destinationOf(facts.assignments, seen.record, model, now);
  const assignment = destination?.assignment ?? null;
  const cause = causeOfFirmware(seen, assignment);
  if (seen.readable) seen.record.ran = nextRan(seen.record, cause, seen.rebooted);

  const marked = afterReturnFromOther(seen, assignment);
  const situation = assignment && situationOf(marked, assignment, facts);
  const observed = situation ? { ...seen, record: situation.observed.record } : marked;
  const course = situation && destination && courseOf(situation, destination);
  const planned = plan(observed, course?.wanted ?? { kind: 'nothing' }, now, course?.condition);
  const record = observed.late ? observed.record : ordered(observed, planned.order, assignment, facts);
  const standing = assignment && withAccept(assignment.member, course?.standing(planned) ?? assignment.member, now);
  const member =
    standing && course ? { ...standing, download: downloadOf(standing, observed, record, facts) } : standing;
  const { order } = record.delivery;
  return {
    observed,
    record,
    order: planned.order && order && { ...planned.order, id: order.id },
    instruction:
      situation &&
      member &&
      instructionFor({ ...situation, member, observed: { ...observed, record } }, facts.assignments),
    assignment,
    member,
    install: hasOtherFirmware(facts.record, observed) ? cause : null,
    concern: concernOf(observed, planned, member),
  };
}

function situationOf(observed: Observed, { rollout, member }: Assignment, facts: Facts): Situation | null {
  if (observed.late) return null;
  const { pinned, values = {}, reachability, deliveryFault, now } = facts;
  const { windows, timeZoneAttribute } = rollout.policy;
  const mayReboot = isWindowOpen(windows, now, timeZoneAttribute && values[timeZoneAttribute]);
  const situation = { rollout, member, observed, pinned, values, mayReboot, deliveryFault, now };
  return observed.news && reachability ? afterCutOff(situation, observed.news, reachability) : situation;
}

function courseOf(situation: Situation, { heading }: Destination): Course | null {
  const release = releaseOf(situation.observed.model, situation.rollout.releaseId);
  if (!release) return null;
  switch (heading) {
    case 'release':
      return towardRelease(situation, release);
    case 'way-back':
      return backFromRelease(situation, release);
    case 'accepted':
      return keepAccepted(situation, release);
  }
}

function withAccept(before: Member, after: Member, now: number): Member {
  const isFirst = after.state === 'accepted' && before.state !== 'accepted' && after.acceptedAt === null;
  return isFirst ? { ...after, acceptedAt: now } : after;
}

function downloadOf(
  { download }: Member,
  before: Observed,
  { delivery: { order } }: DeviceRecord,
  facts: Facts,
): Download | null {
  if (order?.kind !== 'update') return null;
  const isNew = order.id !== before.record.delivery.order?.id;
  const files = isNew && !facts.directDownloads ? order.hashes : (download?.files ?? []);
  return { files: files.filter((hash) => !before.staged.includes(hash)), reboot: order.reboot };
}

function ordered(
  { record, staged }: Observed,
  order: PlannedOrder | null,
  assignment: Assignment | null,
  { newOrderId, assignments, model }: Facts,
): DeviceRecord {
  const delivery = withOrder(record.delivery, order, staged, newOrderId);
  if (order?.kind !== 'update') return { ...record, delivery };
  const isOnward = order.releaseId === assignment?.rollout.releaseId && !isCalledBack(assignments, record, model);
  const healthy = isOnward && record.health.failing.length === 0;
  return { ...record, delivery, banks: onLeaving(record.banks, healthy) };
}

const GOING_BACK: readonly MemberState[] = ['reverting', 'rolling-back', 'stranded'];

function causeOfFirmware({ record, event }: Observed, assignment: Assignment | null): InstallCause {
  if (activeBank(record.banks).releaseId === assignment?.rollout.releaseId) return 'rollout';
  const wentBack = event?.type === 'left-trial' || event?.type === 'fell-back';
  return wentBack || (assignment && GOING_BACK.includes(assignment.member.state)) ? 'way-back' : 'found';
}

function hasOtherFirmware(before: DeviceRecord | null, { record: { banks }, readable }: Observed): boolean {
  if (!readable) return false;
  return before?.banks.active !== banks.active || activeBank(before.banks).releaseId !== activeBank(banks).releaseId;
}

const RESTING: readonly MemberState[] = [
  'pending',
  'accepted',
  'reverted',
  'withdrawn',
  'skipped',
  'quarantined',
  'stranded',
];

/** True where the same report would get the same empty answer at any later time, so long as no record changes. */
export function isAtRest({ observed, record, order, instruction, member }: Decision): boolean {
  const busy = observed.late || order !== null || instruction !== null || record.trial !== null;
  // A failure that does not count yet may come to, and an inquiry has its waits.
  const waits =
    member !== null &&
    (presentTroubles(record.health).length > 0 ||
      member.inquiry?.stayed === true ||
      isInquiring(member, 'ill', 'retrying', 'cleared'));
  return !busy && !waits && record.rivals.length === 0 && (member === null || RESTING.includes(member.state));
}
