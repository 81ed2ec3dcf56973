import { isDeepStrictEqual as same } from 'node:util';
import type { Report } from '../../../protocol/report.ts';
import { type Bank, bankHolding, bankOf, type Banks } from '../../device/banks.ts';
import type { PendingUpdate } from '../../device/delivery.ts';
import type { FirmwareEvent } from '../../device/event.ts';
import type { Status } from '../../device/status.ts';
import type { TwoReports } from '../board-kind.ts';
import { type Layout, onTrial } from './notes.ts';
import type { Snapshot } from './snapshot.ts';

/** The metadata of two reports, side by side. */
export interface Comparison extends TwoReports {
  before: Layout;
  snapshot: Snapshot;
}

/** How the earlier report became the later one. */
export interface Explanation extends Status {
  event: FirmwareEvent | null;
  /** Banks whose record changes. */
  banks?: Record<number, Bank>;
  lingering?: Banks['lingering'];
  versionsInDoubt?: boolean;
  /** Any trial now under way need not be the one that was seen before. */
  historyLost?: boolean;
  /** The active bank is on a trial that has no counter. */
  counterLost?: boolean;
}

/** With no history to go by: the previous bank is on trial, so this may be the run in which that trial expired. */
export function lingeringAfterExpiry({ bootIndex }: Report, layout: Layout): Banks['lingering'] {
  const possible =
    !onTrial(layout) && onTrial(layout, layout.previous) && (bootIndex ?? layout.previous) === layout.previous;
  return possible ? { bank: layout.previous, certain: bootIndex !== undefined } : null;
}

/** The explanation of last resort: the firmware has changed in a way that nobody saw, so the banks are forgotten. */
export function changed({ earlier, before, report, snapshot: { layout } }: Comparison): Explanation {
  const forget = (record: Bank, bank: number): Bank => ({
    ...bankHolding('unknown'),
    bad: record.bad && bank !== layout.active,
  });
  // One unseen update leaves the bank that it came from as it was.
  const kept = layout.previous === before.active && layout.active !== before.active ? before.active : -1;
  return {
    state: onTrial(layout) ? 'in-trial' : 'accepted',
    certain: false,
    detail: `Bank ${layout.active} is active with firmware that no order explains.`,
    lingering: lingeringAfterExpiry(report, layout),
    historyLost: true,
    event: {
      type: 'changed',
      releaseId: earlier.delivery.update?.releaseId ?? bankOf(earlier.banks, before.active).releaseId,
    },
    banks: Object.fromEntries(
      earlier.banks.contents.map((record, bank) => [bank, bank === kept ? record : forget(record, bank)]),
    ),
  };
}

/** Whether this OS run was started from `bank`, whose firmware shows `versions`. Null if the report cannot tell. */
export function runsFrom(
  { report, snapshot, earlier }: Comparison,
  bank: number,
  versions: number[] | null,
): boolean | null {
  if (report.bootIndex !== undefined) return report.bootIndex === bank;
  const ofActive = bankOf(earlier.banks, snapshot.layout.active).versions;
  if (snapshot.versions === null || same(versions, ofActive)) return null;
  if (same(snapshot.versions, versions)) return true;
  return versions !== null || same(snapshot.versions, ofActive) ? false : null;
}

export const markedInvalid = ({ before, snapshot }: Comparison, bank: number) =>
  snapshot.layout.banks[bank]?.state === 'invalid' && before.banks[bank]?.state !== 'invalid';

export const bankRewritten = ({ before, snapshot }: Comparison, bank: number) =>
  !same(before.banks[bank]?.acceptBits, snapshot.layout.banks[bank]?.acceptBits);

export const delivered = ({ releaseId }: PendingUpdate) =>
  bankHolding(releaseId === null ? 'unknown' : 'release', releaseId);
