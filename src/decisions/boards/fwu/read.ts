import { isDeepStrictEqual as same } from 'node:util';
import {
  activeBank,
  afterReboot,
  bankOf,
  type Banks,
  versionsOf,
  withContents,
  withVersions,
} from '../../device/banks.ts';
import { ACCEPTED, isUnreadable, type Status } from '../../device/status.ts';
import type { Reading, TwoReports, Unreadable } from '../board-kind.ts';
import { resultNotesOf } from '../uefi/results.ts';
import { type Explanation, lingeringAfterExpiry } from './comparison.ts';
import { REVERT_FILE } from './control-files.ts';
import { crossChecked } from './cross-check.ts';
import { explain } from './explain.ts';
import { afterLostHistory } from './lost-history.ts';
import { type FwuNotes, notesOf, onTrial } from './notes.ts';
import { type Snapshot, snapshotOf } from './snapshot.ts';
import { afterTryingEarlier } from './tried-earlier.ts';

/** Takes a snapshot of the report, explains how the last one became it, and updates the banks to match. */
export function read(reports: TwoReports): Reading | Unreadable {
  const { report, earlier, rebooted, news, model } = reports;
  const snapshot = snapshotOf(report, model);
  if ('state' in snapshot) return { readable: false, status: snapshot };

  const { layout, updateBank } = snapshot;
  const known = notesOf(earlier);
  const comparison = known.layout && { report, earlier, rebooted, news, model, before: known.layout, snapshot };
  const explanation = comparison
    ? (afterTryingEarlier(comparison) ?? afterLostHistory(comparison) ?? crossChecked(comparison, explain(comparison)))
    : firstSight(reports, snapshot);
  const showsCounter = known.showsCounter || typeof report.trialCounter === 'number';
  const { results, lastResult } = resultNotesOf(report);
  const notes: FwuNotes = { layout, results, lastResult, showsCounter, shown: snapshot.versions };
  if (report.fillsBanks) notes.fillsBanks = true;
  const trial = {
    counter: report.trialCounter ?? null,
    counterLost: explanation?.counterLost === true || (report.trialCounter === null && showsCounter),
    continues: known.layout?.active === layout.active && explanation?.historyLost !== true,
  };
  return {
    readable: true,
    status: explanation
      ? { state: explanation.state, certain: explanation.certain, detail: explanation.detail }
      : unexplainedStatus(reports, snapshot),
    event: explanation?.event ?? null,
    changed: explanation !== null,
    banks: withShownVersions(explainedBanks(reports, snapshot, explanation), reports, snapshot),
    updateBank,
    trial: onTrial(layout) ? trial : null,
    revertStaged: report.staged.includes(REVERT_FILE.sha256),
    notes,
  };
}

/** A new device may be in the run in which a trial expired. It is rebooted for that only if its boot index says so. */
function firstSight({ report }: TwoReports, { layout }: Snapshot): Explanation {
  const lingering = lingeringAfterExpiry(report, layout);
  const expired = lingering?.certain ?? false;
  const versionsInDoubt = lingering !== null && !expired;
  return {
    state: expired ? 'expired' : onTrial(layout) ? 'in-trial' : 'accepted',
    certain: !versionsInDoubt,
    detail: expired ? `The trial of bank ${layout.previous} ran out. It is still running until the next reboot.` : '',
    event: null,
    lingering: expired ? lingering : null,
    versionsInDoubt,
  };
}

/** With nothing else to explain, a reboot ends the run on rejected firmware, and sound metadata ends its own trouble. */
function unexplainedStatus({ earlier: { status }, rebooted }: TwoReports, { layout }: Snapshot): Status {
  if (isUnreadable(status)) return ACCEPTED;
  const ranRejected = status.state === 'expired' || (status.state === 'fell-back' && !status.certain);
  return rebooted && ranRejected
    ? { ...status, state: 'fell-back', detail: `Went back to bank ${layout.active} by itself.` }
    : status;
}

function explainedBanks({ earlier, rebooted }: TwoReports, snapshot: Snapshot, explanation: Explanation | null): Banks {
  const { lingering = null, versionsInDoubt = false } =
    explanation ?? (rebooted ? afterReboot(earlier.banks) : earlier.banks);
  return {
    contents: explanation?.banks ? withContents(earlier.banks, explanation.banks).contents : earlier.banks.contents,
    active: snapshot.layout.active,
    previous: snapshot.layout.previous,
    lingering,
    versionsInDoubt,
    floors: (lingering ? null : snapshot.floors) ?? earlier.banks.floors,
  };
}

/** In the run in which a trial expires, the ESRT describes the bank that was left, and not the active one. */
function withShownVersions(banks: Banks, { report, earlier, model }: TwoReports, snapshot: Snapshot): Banks {
  const { layout, versions, showsZeros } = snapshot;
  if (banks.lingering || banks.versionsInDoubt) return banks;
  if (lingeringAfterExpiry(report, layout)) {
    const ofPrevious = versionsOf(model, bankOf(banks, layout.previous));
    const mayBePrevious = ofPrevious ? same(ofPrevious, versions) : !looksAsBefore(notesOf(earlier), snapshot);
    if (report.bootIndex !== undefined || mayBePrevious) return { ...banks, versionsInDoubt: true };
  }
  const bank = showsZeros ? { ...activeBank(banks), showedZeros: true as const } : activeBank(banks);
  return withContents(banks, { [layout.active]: versions ? withVersions(bank, versions, model) : bank });
}

/** A whole trial that the server has missed can leave the same metadata, but its last run then shows other versions. */
const looksAsBefore = (known: FwuNotes, { layout, versions }: Snapshot) =>
  same(known.layout, layout) && (known.shown === undefined || same(known.shown, versions));
