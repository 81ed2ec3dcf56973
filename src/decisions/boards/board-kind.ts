import type { FailsafeStep } from '../../protocol/failsafe.ts';
import type { Protection } from '../../protocol/protection.ts';
import type { Report } from '../../protocol/report.ts';
import type { CapsuleFile, Model } from '../catalog.ts';
import type { Banks } from '../device/banks.ts';
import type { FirmwareEvent } from '../device/event.ts';
import type { News } from '../device/failsafe.ts';
import type { BoardNotes, DeviceRecord } from '../device/record.ts';
import type { Status } from '../device/status.ts';
import type { Trial, TrialSighting } from '../device/trial.ts';

/**
 * All that differs from one kind of board to another. Above this interface a device runs some firmware, on trial or
 * for good, and has a way back or has none. A kind whose firmware has no trial never reads one, and is never asked
 * to end one. A kind whose agent ends a trial by itself, through a hook or a write, names no files for that.
 */
export interface BoardKind {
  traits: Traits;
  blankNotes: BoardNotes;
  /** What a report shows of the firmware, in the light of the report before it. */
  read(reports: TwoReports): Reading | Unreadable;
  /** Whether a trial is under way as it should be, or is stuck. `read` is the status that the reading gave. */
  statusInTrial(trial: Trial, read: Status, model: Model): Status;

  /** The bank into which the next update goes. Null until the device has shown its banks. */
  updateBank(record: DeviceRecord, model: Model): number | null;
  /** The files that accept the firmware on trial. */
  acceptFiles(record: DeviceRecord, model: Model): CapsuleFile[];
  /** The files that end the trial and go back. Null where that is not safe, and the trial must be left to run out. */
  revertFiles(trial: Trial, model: Model): CapsuleFile[] | null;
  /** Why the board could not run its previous bank for good, if it could not. */
  obstacleToReturn(record: DeviceRecord): string | null;
  /** How a device that hears nothing gets out of a trial of this bank, whatever state the trial is in by then. */
  stepsOutOfTrial(bank: number, model: Model): PlannedStep[];
  /** Every accept or revert file that an order can name, with its bytes. */
  controlFiles(model: Model): ControlFile[];
  /** Why the board must drop what is staged and restart, before anything else. An urgent restart waits for no window. */
  restartOwed?(record: DeviceRecord): { reason: string; urgent: boolean } | null;
  /** Whether the board may by itself start another trial of its previous bank, which it has given up. */
  mayRetryFailedBank?(record: DeviceRecord): boolean;
  /** Why it must restart before it is updated. */
  restartBeforeUpdate?(record: DeviceRecord): string | null;
  /** Why it must not be updated, and what would change that. */
  obstacleToUpdate?(record: DeviceRecord, model: Model): string | null;

  /** How the board itself marks each bank, for an operator. */
  bankMarks(record: DeviceRecord): BankMarks[];
  /** What an operator should know before a rollout to this model. */
  warnings?(model: Model): string[];
  protection(model: Model): Protection;
  /** What a model of this kind must be like, if this one is not. It follows the words "A model of this kind". */
  objectionTo?(model: Model): string | null;
}

export interface Traits {
  /** Whether new firmware runs on trial. `if-flagged`: if its capsules ask for that. */
  trial: 'if-flagged' | 'always' | 'never';
  /** An accept or a revert takes one of the trial's starts, and can be withdrawn until then. */
  decidedAtReboot: boolean;
  rebootsToAccept: boolean;
  /** Its firmware is known by its versions alone, so each release needs versions of its own. */
  showsOnlyVersions: boolean;
}

export interface TwoReports {
  report: Report;
  /** The record as the report before left it. */
  earlier: DeviceRecord;
  rebooted: boolean;
  news: News | null;
  model: Model;
}

export interface Reading {
  readable: true;
  status: Status;
  event: FirmwareEvent | null;
  /** The firmware is not as the report before showed it, or that report can no longer be relied on. */
  changed: boolean;
  banks: Banks;
  updateBank: number;
  trial: TrialSighting | null;
  revertStaged: boolean;
  notes: BoardNotes;
}

export interface Unreadable {
  readable: false;
  status: Status;
}

/** A report does not fit its model. `flags` are those of `model update` that would make it fit. */
export const contradiction = (difference: string, flags: string): Status => ({
  state: 'wrong-model',
  certain: true,
  detail: `${difference} It gets no capsule. If the model is wrong, run "twinbank model update" with ${flags}; otherwise enroll the board with another model's token.`,
});

export type PlannedStep = Omit<FailsafeStep, 'files' | 'afterSeconds'> & { files: CapsuleFile[] };

export type ControlFile = CapsuleFile & { bytes: Buffer };

export interface BankMarks {
  state: 'accepted' | 'trial' | 'invalid';
  /** Whether each image of the bank is accepted. */
  acceptBits: boolean[];
}
