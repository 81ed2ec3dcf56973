import { isDeepStrictEqual as same } from 'node:util';
import { activeBank, bankHolding } from '../../device/banks.ts';
import { hasLostHistory } from '../lost-history.ts';
import { changed, type Comparison, type Explanation } from './comparison.ts';
import { onTrial } from './notes.ts';

/** Where the server has missed orders, only a device's ESRT says what it holds. Null where the record can be relied on. */
export function afterLostHistory(comparison: Comparison): Explanation | null {
  const { earlier, before, snapshot } = comparison;
  if (!hasLostHistory(comparison, same(before, snapshot.layout) && !onTrial(before))) return null;

  const lost = changed(comparison);
  const banks = Object.fromEntries(earlier.banks.contents.map((_, bank) => [bank, bankHolding('unknown')]));
  const { versions } = activeBank(earlier.banks);
  const confirmed =
    snapshot.layout.active === before.active &&
    !lost.lingering &&
    versions?.some(Boolean) &&
    same(versions, snapshot.versions);
  if (!confirmed)
    return {
      ...lost,
      banks,
      detail: `The server has missed part of its history. Bank ${snapshot.layout.active} is active.`,
    };
  return {
    ...lost,
    certain: true,
    detail: '',
    event: null,
    banks: { ...banks, [before.active]: activeBank(earlier.banks) },
  };
}
