import { isDeepStrictEqual as same } from 'node:util';
import { releaseOf } from '../../catalog.ts';
import { bankHolding, bankOf } from '../../device/banks.ts';
import type { PendingUpdate } from '../../device/delivery.ts';
import { bankRewritten, changed, type Comparison, delivered, type Explanation, markedInvalid } from './comparison.ts';
import { leftTrial } from './left-trial.ts';
import { notArrived } from './not-arrived.ts';
import { onTrial } from './notes.ts';

/** Explains how the metadata of the last report became that of this one. Null when nothing of note happened. */
export function explain(comparison: Comparison): Explanation | null {
  const { before, snapshot, earlier, rebooted, report } = comparison;
  const { layout } = snapshot;
  const moved = layout.active !== before.active;
  if (onTrial(before)) {
    if (moved)
      return layout.active === before.previous && !onTrial(layout) ? leftTrial(comparison) : changed(comparison);
    return onTrial(layout) ? null : accepted(comparison);
  }
  const { update } = earlier.delivery;
  const stillStaged = update?.hashes.some((hash) => report.staged.includes(hash)) ?? false;
  if (moved) return (update && !stillStaged ? arrived(comparison, update) : null) ?? fellBack(comparison);
  if (onTrial(layout)) return changed(comparison);
  if (!rebooted) return null;
  if (update && !stillStaged) return notArrived(comparison, update);
  return overwritten(comparison) ?? (update && leftWaiting(update));
}

function arrived(comparison: Comparison, update: PendingUpdate): Explanation | null {
  const { before, snapshot, model } = comparison;
  const { layout, versions } = snapshot;
  const release = releaseOf(model, update.releaseId);
  const predicted = layout.active === update.bank && layout.previous === before.active;
  if (!predicted || markedInvalid(comparison, before.active)) return null;
  const confirmed = release?.fwVersions.some(Boolean) === true && same(versions, release.fwVersions);
  const contradicted = release !== undefined && versions !== null && !same(versions, release.fwVersions);
  const unexpected = release !== undefined && release.trial !== onTrial(layout);
  if (contradicted || (unexpected && !confirmed)) {
    if (!onTrial(layout)) return null;
    const shown = contradicted
      ? `shows version ${versions.join('/')}, not ${release.fwVersions.join('/')}`
      : 'the release has no trial flag';
    return { ...changed(comparison), detail: `Bank ${layout.active} is in trial, but ${shown}.` };
  }
  return {
    state: onTrial(layout) ? 'in-trial' : 'accepted',
    // Version 1 metadata looks the same after a fallback into that bank.
    certain: confirmed || snapshot.marksFallback || bankRewritten(comparison, layout.active),
    detail: `Bank ${layout.active} runs ${release?.version ?? 'firmware from files that no rollout sent'}${onTrial(layout) ? ', in trial' : ''}.`,
    event: { type: 'arrived', releaseId: update.releaseId },
    banks: { [layout.active]: delivered(update) },
  };
}

function accepted({ earlier, snapshot: { layout } }: Comparison): Explanation {
  const { releaseId } = bankOf(earlier.banks, layout.active);
  return {
    state: 'accepted',
    certain: true,
    detail: `Bank ${layout.active} is accepted.`,
    event: { type: 'accepted', releaseId },
  };
}

/** An accepted bank was left, and no update explains it. */
function fellBack(comparison: Comparison): Explanation {
  const { earlier, before, snapshot, report } = comparison;
  const { layout, versions } = snapshot;
  const [left, entered] = [bankOf(earlier.banks, before.active), bankOf(earlier.banks, layout.active)];
  const marked = markedInvalid(comparison, before.active);
  const otherVersions = versions !== null && entered.versions !== null && !same(versions, entered.versions);
  const written = bankRewritten(comparison, layout.active) || otherVersions || typeof report.trialCounter === 'number';
  if (layout.previous !== before.active || (written && !marked)) return changed(comparison);
  // Without the mark or a version to go by, an update that the server did not see looks just the same.
  // So does a second try of the release that a rejected bank holds, unless the counter is seen to be missing.
  const asItWas = versions !== null && same(versions, entered.versions);
  const certain = marked || (asItWas && (!onTrial(layout) || report.trialCounter === null));
  return {
    state: 'fell-back',
    certain,
    detail: `The first stage left accepted bank ${before.active} and runs bank ${layout.active}.`,
    event: { type: 'fell-back', releaseId: left.releaseId },
    banks: {
      [before.active]: { ...left, bad: left.bad || certain },
      [layout.active]: certain && !written ? entered : { ...bankHolding('unknown'), bad: entered.bad && !written },
    },
    counterLost: certain && !written && onTrial(layout),
  };
}

function leftWaiting({ releaseId }: PendingUpdate): Explanation {
  const detail =
    'Rebooted, and U-Boot left the files alone: OsIndications was not set, or no boot option names the ESP.';
  return { state: 'unchanged', certain: true, detail, event: { type: 'not-applied', releaseId } };
}

/** An idle bank was written, and no switch followed. */
function overwritten(comparison: Comparison): Explanation | null {
  const { snapshot, earlier } = comparison;
  const bank = snapshot.updateBank;
  if (!bankRewritten(comparison, bank)) return null;
  return {
    state: 'batch-failed',
    certain: earlier.delivery.update !== null,
    detail: `Bank ${bank} was written, but is not active. A file that U-Boot cannot read or delete does this.`,
    event: earlier.delivery.update && { type: 'not-applied', releaseId: earlier.delivery.update.releaseId },
    banks: { [bank]: bankHolding('half-written') },
  };
}
