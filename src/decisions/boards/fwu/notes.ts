import type { BoardNotes, DeviceRecord } from '../../device/record.ts';
import type { BankMarks } from '../board-kind.ts';
import type { ResultNotes } from '../uefi/results.ts';

/** The FWU metadata, reduced to what tells one report from the next. */
export interface Layout {
  active: number;
  previous: number;
  banks: BankMarks[];
}

/** Released data has this form: add fields, and never change one. */
export interface FwuNotes extends BoardNotes, ResultNotes {
  /** Null until a sound copy of the metadata has been seen. */
  layout: Layout | null;
  /** The device has reported TrialStateCtr before, so a report without it means that the variable is gone. */
  showsCounter: boolean;
  /** The versions in the ESRT of the last report. Null if it showed none. */
  shown?: number[] | null;
  /** Its agent can fill the partitions that no capsule covers. */
  fillsBanks?: true;
}

export const BLANK_NOTES: FwuNotes = { layout: null, results: null, showsCounter: false };

export const notesOf = ({ board }: DeviceRecord) => board as FwuNotes;

export const onTrial = (layout: Layout, bank = layout.active) => layout.banks[bank]?.state === 'trial';
