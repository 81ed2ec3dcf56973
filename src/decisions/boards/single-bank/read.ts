import { isDeepStrictEqual as same } from 'node:util';
import { hashesOf, releaseOf } from '../../catalog.ts';
import { activeBank, type Bank, bankHolding, withVersions } from '../../device/banks.ts';
import { mayBeOrderOf } from '../../device/delivery.ts';
import type { FirmwareEvent } from '../../device/event.ts';
import { ACCEPTED, isUnreadable, type Status } from '../../device/status.ts';
import type { Reading, TwoReports, Unreadable } from '../board-kind.ts';
import type { EsrtNotes } from '../esrt/notes.ts';
import {
  carriedOut,
  LEFT_WAITING,
  newRefusal,
  nextNotes,
  notApplied,
  type Sighting,
  sightingOf,
  standingRefusal,
} from '../esrt/sighting.ts';
import { hasLostHistory, namesForgottenOrder } from '../lost-history.ts';
import { failedAttemptIn } from '../uefi/attempts.ts';

interface Change {
  status: Status;
  event: FirmwareEvent | null;
  bank?: Bank;
  awaited?: EsrtNotes['awaited'];
}

type Update = NonNullable<Sighting['update']>;

export function read(reports: TwoReports): Reading | Unreadable {
  const sighting = sightingOf(reports);
  if ('state' in sighting) return { readable: false, status: sighting };
  const { earlier, known, model, versions, floors } = sighting;
  const change = known.layout ? explain(sighting) : null;
  const awaited = change ? (change.awaited ?? null) : known.awaited;
  const bank = withVersions(change?.bank ?? earlier.banks.contents[0] ?? bankHolding('original'), versions, model);
  // Until the ESRT has had its say, the device's health belongs to neither firmware.
  const lingering = awaited && { bank: 0, certain: false };
  return {
    readable: true,
    status: change?.status ?? (isUnreadable(earlier.status) ? ACCEPTED : earlier.status),
    event: change?.event ?? null,
    changed: change !== null,
    banks: { contents: [bank], active: 0, previous: 0, lingering, versionsInDoubt: awaited !== null, floors },
    updateBank: 0,
    trial: null,
    revertStaged: false,
    notes: nextNotes(sighting, { layout: { active: 0, previous: 0 }, awaited }),
  };
}

function explain(sighting: Sighting): Change | null {
  const { moved, rebooted, update, versions } = sighting;
  if (moved) return (update && !mayHaveMovedOn(sighting) ? written(sighting, update) : null) ?? changed(sighting);
  if (!rebooted) return null;
  if (mayHideForgottenUpdate(sighting)) return inDoubt(sighting);
  if (!update) return null;
  // A bank in doubt is written again with the versions that it shows already.
  const rewritten =
    same(versions, update.versions) &&
    carriedOut(sighting) === 'update' &&
    !update.stillStaged &&
    !newRefusal(sighting);
  return rewritten ? written(sighting, update) : notShown(sighting, update);
}

/** After a restore from a backup. An update leaves the ESRT as it was if it is cut short, or if the ESRT is a boot late. */
function mayHideForgottenUpdate(sighting: Sighting): boolean {
  const { model, report, update } = sighting;
  if (model.risingVersions) return !update && hasLostHistory(sighting, false);
  return namesForgottenOrder(sighting) || (!update && report.staged.length > 0);
}

/**
 * A forgotten order was not for what the ESRT has moved to. So an image may have been written since, and not its
 * version, or the ESRT may be a boot late.
 */
function mayHaveMovedOn(sighting: Sighting): boolean {
  const { model, report, versions, news } = sighting;
  if (!namesForgottenOrder(sighting) || news?.actions.includes('install')) return false;
  const shown = [...model.releases.values()].find(({ fwVersions }) => same(fwVersions, versions));
  return shown !== undefined && !mayBeOrderOf(report.lastOrderId ?? '', shown.files);
}

function inDoubt({ model }: Sighting): Change {
  const detail = 'It may have had an update of which the server has no record, and which its ESRT does not show.';
  const status = { state: 'unchanged', certain: false, detail } as const;
  return model.risingVersions
    ? { status, event: null, awaited: { releaseId: null } }
    : { status, event: null, bank: bankHolding('half-written') };
}

/** Images are written one by one, and one that fails does not stop the others. */
function written(sighting: Sighting, { releaseId, versions: wanted }: Update): Change | null {
  const { versions, known, model } = sighting;
  if (same(versions, wanted) && !mayBeCutShort(sighting, releaseId)) {
    const status = { ...ACCEPTED, detail: `It runs ${releaseOf(model, releaseId)?.version}.` };
    return { status, event: { type: 'arrived', releaseId }, bank: bankHolding('release', releaseId) };
  }
  if (!versions.every((version, image) => version === wanted?.[image] || version === known.shown?.[image])) return null;
  const refusal = newRefusal(sighting);
  const detail = `Only some of its images were written.${refusal ? ` The firmware refused a capsule: ${refusal}.` : ''}`;
  return {
    status: { state: 'batch-failed', certain: true, detail },
    event: { type: 'not-applied', releaseId },
    bank: bankHolding('half-written'),
  };
}

/**
 * An image is written before its version, so the right versions can stand over the image of an update that was cut
 * short. That matters while files are left: of a bank that was in doubt, or of some other release.
 */
function mayBeCutShort({ earlier, report, model }: Sighting, releaseId: string | null): boolean {
  const own = hashesOf(releaseOf(model, releaseId)?.files ?? []);
  const wasInDoubt = ['half-written', 'unknown'].includes(activeBank(earlier.banks).holds);
  return !model.risingVersions && report.staged.some((hash) => wasInDoubt || !own.includes(hash));
}

/** Corstone-1000's ESRT is one boot late. So unless the firmware names a refusal, the board gets one more boot. */
function notShown(sighting: Sighting, { releaseId, stillStaged }: Update): Change {
  const unchanged = (detail: string): Change => ({
    status: { state: 'unchanged', certain: true, detail },
    event: { type: 'not-applied', releaseId },
  });
  // The firmware writes an image, then its version, and then deletes the file. A power cut can fall between those.
  if (stillStaged && !sighting.model.risingVersions) {
    const detail = `${LEFT_WAITING} Or a power cut stopped the update, so its firmware is in doubt until one succeeds.`;
    return { ...unchanged(detail), bank: bankHolding('half-written') };
  }
  if (failedItsOwnTrial(sighting)) {
    const detail = 'The new firmware did not start, and the board went back by itself.';
    const event = { type: 'left-trial', releaseId, by: 'first-stage', wasHealthy: false } as const;
    return { status: { state: 'fell-back', certain: true, detail }, event };
  }
  const refusal = newRefusal(sighting);
  if (refusal !== null || sighting.known.awaited) return unchanged(notApplied(refusal ?? standingRefusal(sighting)));
  const detail = 'The update has had its reboot, and the ESRT does not show it yet.';
  return { status: { state: 'unchanged', certain: false, detail }, event: null, awaited: { releaseId } };
}

/** Corstone-1000 gives status 1 for that, and for a version that does not rise, which it is never sent. */
function failedItsOwnTrial({ model, report, update, known }: Sighting): boolean {
  const { lastAttemptStatus, lastAttemptVersion = -1 } = failedAttemptIn(report) ?? {};
  const ofUpdate = update?.versions?.includes(lastAttemptVersion) ?? false;
  return model.risingVersions && known.awaited !== null && lastAttemptStatus === 1 && ofUpdate;
}

/** What the ESRT shows now may have been followed by an update that it does not show, or not yet. */
function changed(sighting: Sighting): Change {
  const { earlier, report, model, update } = sighting;
  const halfWritten = !model.risingVersions && (report.staged.length > 0 || mayHaveMovedOn(sighting));
  return {
    status: { state: 'accepted', certain: false, detail: 'It runs firmware that no order explains.' },
    event: { type: 'changed', releaseId: update?.releaseId ?? activeBank(earlier.banks).releaseId },
    bank: bankHolding(halfWritten ? 'half-written' : 'unknown'),
    awaited: model.risingVersions ? { releaseId: null } : null,
  };
}
