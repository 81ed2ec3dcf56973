import type { FailsafeSubject } from '../../protocol/failsafe.ts';
import { releaseOf } from '../catalog.ts';
import { type Bank, bankHolding, bankOf } from '../device/banks.ts';
import type { TwoReports } from './board-kind.ts';

/**
 * After a restore from a backup, a device may have taken orders of which the server knows nothing, and may look just
 * as it did before. `looksTheSame`: nothing was under way, and the report shows no change.
 */
export function hasLostHistory(reports: TwoReports, looksTheSame: boolean): boolean {
  const { earlier, report } = reports;
  const { delivery } = earlier;
  const foreign = namesForgottenOrder(reports);
  const known = Boolean(report.lastOrderId) && !foreign;
  if (!(delivery.restored || foreign) || report.bootId === earlier.boot.id) return false;
  return !(known && looksTheSame && delivery.update === null);
}

export function namesForgottenOrder({ earlier: { delivery }, report: { lastOrderId } }: TwoReports): boolean {
  return !!lastOrderId && lastOrderId !== delivery.lastOrderId && !delivery.recentOrderIds.includes(lastOrderId);
}

/**
 * The account of a device that has tried its earlier release names the release that it left, and the bank of that.
 * This is the server's own last word, so it stands in for a record that has been lost or that says otherwise.
 */
export function banksOfAccount(reports: TwoReports, { bank, releaseId }: FailsafeSubject): Record<number, Bank> {
  const { banks } = reports.earlier;
  if (bankOf(banks, bank).releaseId === releaseId && !hasLostHistory(reports, false)) return {};
  const known = releaseOf(reports.model, releaseId) ? bankHolding('release', releaseId) : bankHolding('unknown');
  return Object.fromEntries(banks.contents.map((_, index) => [index, index === bank ? known : bankHolding('unknown')]));
}
