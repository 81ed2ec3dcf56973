import type { MetricRule } from '../protocol/policy.ts';
import type { Report } from '../protocol/report.ts';
import type { MemberState } from '../protocol/states.ts';
import type { BoardKind } from './boards/board-kind.ts';
import { boardOf } from './boards/kinds.ts';
import { type Model, releaseOf } from './catalog.ts';
import type { Values } from './counting.ts';
import { type PlannedOrder, withOrder } from './device/delivery.ts';
import { presentTroubles } from './device/health.ts';
import { observe, type Observed } from './device/observe.ts';
import type { DeviceRecord } from './device/record.ts';
import { type Concern, concernOf } from './orders/attention.ts';
import { backFromRelease, cancelled } from './orders/back-from-release.ts';
import { afterCutOff, type Reachability } from './orders/cut-off.ts';
import { isInquiring } from './orders/inquiry.ts';
import { instructionFor, type PlannedInstruction } from './orders/instruction.ts';
import type { Assignment, Course, Member, Situation } from './orders/member.ts';
import { plan } from './orders/plan.ts';
import { towardRelease } from './orders/toward-release.ts';
import { isWindowOpen } from './waves/windows.ts';

export interface Facts {
  model: Model;
  record: DeviceRecord | null;
  serial?: string;
  pinned: boolean;
  /** Its attributes, with its labels over them. */
  values?: Values;
  /** A benchmark may bring a kind of board of its own. Default: the model's. */
  boardKind?: BoardKind;
  /** The latest rollout that has admitted the device. It goes on governing after it has ended. */
  assignment: Assignment | null;
  metricRules: readonly MetricRule[];
  /** Needed only for a report with an account. */
  reachability?: Reachability;
  now: number;
  newOrderId: () => string;
}

export interface Decision {
  observed: Observed;
  /** With the order noted. */
  record: DeviceRecord;
  order: (PlannedOrder & { id: string }) | null;
  instruction: PlannedInstruction | null;
  member: Member | null;
  concern: Concern | null;
}

/** One check-in, whole: observe the report, ask the rollout, plan the order. */
export function decide(report: Report, facts: Facts): Decision {
  const { model, serial, metricRules, now } = facts;
  const seen = observe(report, facts.record, {
    model,
    board: facts.boardKind ?? boardOf(model),
    serial,
    metricRules,
    now,
  });
  const situation = situationOf(seen, facts);
  const observed = situation ? { ...seen, record: situation.observed.record } : seen;
  const course = situation && courseOf(situation);
  const planned = plan(observed, course?.wanted ?? { kind: 'nothing' }, now, course?.condition);
  const member = course?.standing(planned) ?? facts.assignment?.member ?? null;
  const delivery = observed.late
    ? observed.record.delivery
    : withOrder(observed.record.delivery, planned.order, observed.staged, facts.newOrderId);
  const record = { ...observed.record, delivery };
  return {
    observed,
    record,
    order: planned.order && delivery.order && { ...planned.order, id: delivery.order.id },
    instruction: situation && member && instructionFor({ ...situation, member, observed: { ...observed, record } }),
    member,
    concern: concernOf(observed, planned, member),
  };
}

function situationOf(
  observed: Observed,
  { assignment, pinned, values = {}, reachability, now }: Facts,
): Situation | null {
  if (!assignment || observed.late) return null;
  const { windows, timeZoneAttribute } = assignment.rollout.policy;
  const mayReboot = isWindowOpen(windows, now, timeZoneAttribute && values[timeZoneAttribute]);
  const situation = {
    rollout: assignment.rollout,
    member: assignment.member,
    observed,
    pinned,
    values,
    mayReboot,
    now,
  };
  return observed.news && reachability ? afterCutOff(situation, observed.news, reachability) : situation;
}

function courseOf(situation: Situation): Course | null {
  const release = releaseOf(situation.observed.model, situation.rollout.releaseId);
  if (!release) return null;
  switch (situation.rollout.state) {
    case 'scheduled':
    case 'running':
    case 'paused':
    case 'awaiting-approval':
    case 'completed':
      return towardRelease(situation, release);
    case 'reverting':
    case 'reverted':
      return backFromRelease(situation, release);
    case 'cancelled':
      return cancelled(situation, release);
  }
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
    member !== null && (presentTroubles(record.health).length > 0 || isInquiring(member, 'ill', 'retrying', 'cleared'));
  return !busy && !waits && record.rivals.length === 0 && (member === null || RESTING.includes(member.state));
}
