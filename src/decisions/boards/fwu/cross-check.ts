import { isDeepStrictEqual as same } from 'node:util';
import { type Bank, bankOf, versionsOf } from '../../device/banks.ts';
import { changed, type Comparison, type Explanation, lingeringAfterExpiry } from './comparison.ts';

/**
 * The metadata alone can fit a wrong story, as when the server has missed whole updates. The boot index and the ESRT
 * show what runs, so an explanation that they contradict is dropped, and the record of the banks with it.
 */
export function crossChecked(comparison: Comparison, explanation: Explanation | null): Explanation | null {
  const { earlier, snapshot, rebooted } = comparison;
  const inDoubt = !rebooted && (earlier.banks.lingering !== null || earlier.banks.versionsInDoubt);
  if (explanation ? explanation.historyLost : inDoubt) return explanation;
  const fits = (bank: number) => fitsVersions(comparison, explanation?.banks?.[bank] ?? bankOf(earlier.banks, bank));
  const { active } = snapshot.layout;
  const lingering = explanation?.lingering;
  const holds = lingering
    ? fits(lingering.bank) || (!lingering.certain && fits(active))
    : fits(active) && !showsExpiryRun(comparison);
  return holds ? explanation : changed(comparison);
}

/** Zeros fit any bank: a lost variable store gives them too. */
function fitsVersions({ model, snapshot: { versions } }: Comparison, bank: Bank): boolean {
  if (!versions?.some(Boolean)) return true;
  const expected = versionsOf(model, bank);
  return expected ? same(expected, versions) : !bank.showedZeros;
}

/** A boot index that stays wrong after the reboot that it asked for is not believed again. */
function showsExpiryRun({ earlier, before, snapshot, report }: Comparison): boolean {
  const repeated = (earlier.banks.lingering !== null || earlier.banks.versionsInDoubt) && same(before, snapshot.layout);
  return !repeated && lingeringAfterExpiry(report, snapshot.layout)?.certain === true;
}
