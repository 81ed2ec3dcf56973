import { isDeepStrictEqual as same } from 'node:util';
import { releaseOf } from '../../catalog.ts';
import { bankHolding } from '../../device/banks.ts';
import { banksOfAccount } from '../lost-history.ts';
import { changed, type Comparison, type Explanation, lingeringAfterExpiry } from './comparison.ts';
import { onTrial } from './notes.ts';

/**
 * The device says that it has staged its earlier release, having heard nothing since its accept. The accept, the
 * trial and a return from it may all have passed between two reports. Null where it says nothing of the kind.
 */
export function afterTryingEarlier(comparison: Comparison): Explanation | null {
  const { news, snapshot, report, model } = comparison;
  const tried = news?.subject.earlier;
  if (!tried || !news.actions.includes('install')) return null;
  const { layout, versions } = snapshot;
  const { bank, releaseId } = news.subject;
  if (onTrial(layout, bank)) return changed(comparison);
  const banks = banksOfAccount(comparison, news.subject);

  if (layout.active === bank) {
    return {
      state: 'accepted',
      certain: true,
      detail: `It tried its earlier release in bank ${tried.bank}, and bank ${bank} is still the active one.`,
      event: { type: 'accepted', releaseId },
      banks: { ...banks, [tried.bank]: bankHolding('unknown') },
      lingering: lingeringAfterExpiry(report, layout),
    };
  }
  const release = releaseOf(model, tried.releaseId);
  const fits = versions === null || same(versions, release?.fwVersions);
  if (layout.active !== tried.bank || layout.previous !== bank || !onTrial(layout) || !fits) return changed(comparison);
  return {
    state: 'in-trial',
    certain: true,
    detail: `Bank ${tried.bank} runs its earlier release, in trial.`,
    event: { type: 'arrived', releaseId: tried.releaseId },
    banks: { ...banks, [tried.bank]: bankHolding('release', tried.releaseId) },
    historyLost: true,
  };
}
