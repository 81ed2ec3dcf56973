import type { Reboot } from '../../protocol/order.ts';
import type { Policy } from '../../protocol/policy.ts';
import type { FailureCause, InquiryStage, MemberState, RolloutState } from '../../protocol/states.ts';
import type { Advice } from '../advice.ts';
import type { Values } from '../amounts.ts';
import type { Baseline } from '../device/baseline.ts';
import type { Observed } from '../device/observe.ts';
import type { Condition, Plan, Wanted } from './plan.ts';

/** One device's progress in one rollout. */
export interface Member {
  state: MemberState;
  /** Why it is in that state, where that needs saying. */
  reason: string;
  /** Reboots that were meant to install the release. */
  attempts: number;
  /** Those of them in which the release had no fair try. They do not count toward the limit. */
  freeAttempts: number;
  rollbackAttempts: number;
  /** How much its returns without the server weigh against the release. */
  cutOffs: number;
  soaked: boolean;
  /** Null until its first report in the rollout. */
  soak: Soak | null;
  /** Into its latest symptom, if it has had any. */
  inquiry: Inquiry | null;
  /** Null unless it has been told to install firmware. */
  download: Download | null;
  /** How often it has been back as a probe. */
  probes: number;
  failure: FailureCause | null;
  /** Its failure says nothing of the release: its power was cut, or other hands changed it. */
  excused: boolean;
  /** The release that it ran before. */
  wayBackId: string | null;
  /** The firmware in trial has a version floor that would forbid the rollback. */
  floorBlocked: boolean;
  /** When it first accepted the release. */
  acceptedAt: number | null;
}

/** An agent says nothing between its order and its reboot, so only the end of its download shows that it may have rebooted. */
export interface Download {
  /** The hashes of the files that it has yet to fetch. */
  files: string[];
  reboot: Reboot;
}

/**
 * The experiment that one device runs on one symptom. A release is blamed for a symptom as a drug is for a side
 * effect: it came with the release, it went with the release, and it came again.
 */
export interface Inquiry {
  symptom: string;
  /** Other lasting symptoms that it had when it went back. One of them may go where this one stays. */
  alsoHad?: string[];
  stage: InquiryStage;
  /** When the present stage's wait began: for the symptom to stay away, or to come again. Null until it begins. */
  since: number | null;
  /** How often the symptom has come with the release and gone with it. */
  strikes: number;
  /** How often it has come on the release, whether or not the device went back for it. */
  episodes: number;
  lasting: boolean;
  /** It came after the accept, so going back means trying the earlier release, as a probe. */
  probe: boolean;
  /** The device had soaked by then, in this try or an earlier one. */
  afterSoak: boolean;
  /** The uptime at which it came, so that another try can be given as long. */
  cameAfterMs: number;
  /** When it last came, and the time that it takes to come again, if it has done so. */
  cameAt?: number;
  everyMs?: number;
  /** It came with the boot. If it has also done so without the release, it comes on any firmware. */
  fromBoot?: boolean;
  onAnyFirmware?: boolean;
  /** An earlier episode went with the release, and did not come again in the second try. */
  passedATry?: boolean;
  /** Others had it without the release, or got over it on the release, while this device was being watched. */
  shared?: boolean;
  /** The device is a probe that stayed ill, and the symptom is not over. */
  stayed?: boolean;
  /** How long it must stay away to count as gone. */
  holdMs: number;
  /** The device could go back as a probe. */
  canProbe: boolean;
  /** How the try before this one failed. That stands if the release is taken back before this one ends. */
  earlier?: Pick<Member, 'failure' | 'reason'>;
}

export interface Soak {
  baseline: Baseline;
  /** Since when it has been free of symptoms in this boot. Null once it has soaked. */
  wellSince: number | null;
  /** Checks that it has been failing ever since its baseline. */
  excused: string[];
}

/** What a rollout's row says to every device in it. */
export interface Directive {
  state: RolloutState;
  policy: Policy;
  releaseId: string;
  fallbackId: string | null;
  floorApproved: boolean;
  /** The end of the watch that follows its last wave. Null until it has completed or was cancelled. */
  watchUntil: number | null;
  advice: Advice;
}

export interface Assignment {
  rollout: Directive;
  member: Member;
}

export interface Situation extends Assignment {
  observed: Observed;
  pinned: boolean;
  /** Its attributes, with its labels over them. */
  values: Values;
  /** A maintenance window is open, or the rollout has none. */
  mayReboot: boolean;
  /** Why the files of its last order have not reached it, if waiting will not mend that. */
  deliveryFault?: string;
  now: number;
}

/** A rollout's answer to a report: what it wants, and where the device stands once that is planned. */
export interface Course {
  wanted: Wanted;
  condition: Condition;
  standing(plan: Plan): Member;
}

export const newMember = (wayBackId: string | null): Member => ({
  state: 'pending',
  reason: '',
  attempts: 0,
  freeAttempts: 0,
  rollbackAttempts: 0,
  cutOffs: 0,
  soaked: false,
  soak: null,
  inquiry: null,
  download: null,
  probes: 0,
  failure: null,
  excused: false,
  wayBackId,
  floorBlocked: false,
  acceptedAt: null,
});

export const attemptsUsed = ({ attempts, freeAttempts }: Pick<Member, 'attempts' | 'freeAttempts'>) =>
  Math.max(attempts - freeAttempts, 0);

/** The first failure stands. */
export const failed = (member: Member, failure: FailureCause, reason: string, excused = false): Member =>
  member.failure ? member : { ...member, failure, reason, excused };
