import { isDeepStrictEqual as same } from 'node:util';
import { releaseOf } from '../../catalog.ts';
import { activeBank, type Bank, bankHolding, bankOf, withContents, withVersions } from '../../device/banks.ts';
import type { FirmwareEvent } from '../../device/event.ts';
import { ACCEPTED, isUnreadable, type Status } from '../../device/status.ts';
import type { BoardKind, Reading, TwoReports, Unreadable } from '../board-kind.ts';
import { REVERT_FILE } from '../fwu/control-files.ts';
import { hasLostHistory } from '../lost-history.ts';
import { newResults } from '../uefi/results.ts';
import { BLANK_NOTES, notesOf } from './notes.ts';
import {
  carriedOut,
  LEFT_WAITING,
  newRefusal,
  nextNotes,
  notApplied,
  type Sighting,
  sightingOf,
  standingRefusal,
  tookMoreThanOrdered,
  tookNothing,
} from './sighting.ts';

/** What has become of a trial whose versions the ESRT still shows. Only this differs between the kinds. */
export type TrialOutcome = (sighting: Sighting) => 'goes-on' | 'accepted' | 'went-back' | 'unknown';

interface Change {
  status: Status;
  event: FirmwareEvent | null;
  onTrial: boolean;
  /** The board now runs its other bank. */
  switched?: boolean;
  /** What the bank that runs, and the other one, now hold. */
  running?: Bank;
  other?: Bank;
  /** The ESRT's versions cannot be taken for those of the firmware that runs. */
  stale?: boolean;
}

/** A board with a trial and two banks, of which Linux sees only the running one's versions. */
export const twoBanks = (outcomeOf: TrialOutcome) =>
  ({
    blankNotes: BLANK_NOTES,
    read: (reports) => read(reports, outcomeOf),
    statusInTrial: (_, { state, certain, detail }) => ({
      state: 'in-trial',
      certain,
      detail: state === 'in-trial' ? detail : '',
    }),
    updateBank: ({ banks: { active } }) => (active === null ? null : otherThan(active)),
    obstacleToReturn: () => null,
    bankMarks: (record) =>
      (notesOf(record).layout ? [0, 1] : []).map((bank) => ({
        state: record.trial && bank === record.banks.active ? 'trial' : 'accepted',
        acceptBits: [],
      })),
  }) satisfies Partial<BoardKind>;

const otherThan = (bank: number) => 1 - bank;

function read(reports: TwoReports, outcomeOf: TrialOutcome): Reading | Unreadable {
  const sighting = sightingOf(reports);
  if ('state' in sighting) return { readable: false, status: sighting };
  const { earlier, report, model, known, versions, floors, moved } = sighting;
  const change = explain(sighting, outcomeOf);
  const before = known.layout?.active ?? 0;
  const active = Math.min(report.bootIndex ?? (change?.switched ? otherThan(before) : before), 1);
  const previous = otherThan(active);
  const stale = change?.stale ?? (known.stale && !moved);
  const running = change?.running ?? bankOf(earlier.banks, active);
  const onTrial = change?.onTrial ?? earlier.trial !== null;
  const contents = {
    [active]: stale ? running : withVersions(running, versions, model),
    [previous]: change?.other ?? bankOf(earlier.banks, previous),
  };
  return {
    readable: true,
    status: change?.status ?? (isUnreadable(earlier.status) ? ACCEPTED : earlier.status),
    event: change?.event ?? null,
    changed: change !== null,
    banks: { ...withContents(earlier.banks, contents), active, previous, floors },
    updateBank: previous,
    trial: onTrial ? { counter: null, counterLost: false, continues: change === null } : null,
    revertStaged: report.staged.includes(REVERT_FILE.sha256),
    notes: nextNotes(sighting, { layout: { active, previous }, stale }),
  };
}

/** Null when nothing of note has happened. */
function explain(sighting: Sighting, outcomeOf: TrialOutcome): Change | null {
  const { earlier, known, report, moved } = sighting;
  if (!known.layout) return firstSight(sighting);
  if (hasLostHistory(sighting, !moved && !earlier.trial && !report.onTrial)) return afterLostHistory(sighting);
  return earlier.trial ? afterTrial(sighting, outcomeOf) : afterRest(sighting);
}

/** The account of a device that is trying its earlier release names both banks. */
function afterLostHistory(sighting: Sighting): Change {
  const { known, news, report, update, versions } = sighting;
  const tried = news?.actions.includes('install') ? news.subject.earlier : undefined;
  if (!news || !tried || !same(versions, update?.versions) || report.onTrial === false) return changed(sighting);
  return {
    ...arrived(sighting, tried.releaseId),
    switched: known.layout?.active !== tried.bank,
    other: bankHolding('release', news.subject.releaseId),
  };
}

function firstSight(sighting: Sighting): Change {
  // A device that has had orders, and of which nothing is known, may be in the trial of one.
  if (sighting.report.lastOrderId) return { ...changed(sighting), event: null };
  return { status: ACCEPTED, event: null, onTrial: sighting.report.onTrial ?? false };
}

function afterTrial(sighting: Sighting, outcomeOf: TrialOutcome): Change | null {
  const { earlier, moved, versions, report } = sighting;
  const bank = activeBank(earlier.banks);
  if (moved) {
    const wayBack = bankOf(earlier.banks, earlier.banks.previous).versions;
    // Where the other bank is unknown, so may the trial be, and the new versions may be those of a forgotten update.
    const asOrdered = carriedOut(sighting) === 'revert' && (wayBack !== null || !tookMoreThanOrdered(sighting));
    const reverted = asOrdered || sighting.news?.actions.at(-1) === 'revert';
    const isBack = wayBack ? same(versions, wayBack) : reverted || report.onTrial === false;
    // A trial runs out with no capsule. One that was taken, and is no revert, may be a forgotten rollback.
    const unexplained = !reverted && !earlier.delivery.revertPending && newResults(sighting)?.includes('0');
    return isBack && !report.onTrial && !unexplained ? wentBack(sighting, bank, true) : changed(sighting);
  }
  switch (outcomeOf(sighting)) {
    case 'goes-on':
      return null;
    case 'accepted': {
      const status = { ...ACCEPTED, detail: 'Its firmware is accepted.' };
      return { status, event: { type: 'accepted', releaseId: bank.releaseId }, onTrial: false };
    }
    case 'went-back':
      return { ...wentBack(sighting, bank, true), stale: true };
    case 'unknown':
      return endedUnseen(sighting);
  }
}

function afterRest(sighting: Sighting): Change | null {
  const { earlier, report, rebooted, moved, versions, update } = sighting;
  const showsUpdate = update !== null && same(versions, update.versions);
  if (showsUpdate && (report.onTrial ?? moved)) return arrived(sighting, update.releaseId);
  if (report.onTrial) return changed(sighting);
  if (showsUpdate && moved) {
    // The whole trial has passed between two reports, and the ESRT has not followed the board back.
    const tried = bankHolding('release', update.releaseId);
    const isBack = report.bootIndex === earlier.banks.active;
    return isBack ? { ...wentBack(sighting, tried, false), stale: true } : endedUnseen(sighting);
  }
  const wasStale = sighting.known.stale && same(versions, activeBank(earlier.banks).versions);
  const otherSlot = report.bootIndex !== undefined && report.bootIndex !== earlier.banks.active;
  if ((moved && !wasStale) || otherSlot) return fellBack(sighting);
  return rebooted && update ? notArrived(sighting, update) : null;
}

function arrived({ model, report }: Sighting, releaseId: string | null): Change {
  const release = releaseOf(model, releaseId);
  const onTrial = report.onTrial ?? release?.trial ?? true;
  const detail = `It runs ${release?.version}${onTrial ? ', in trial' : ''}.`;
  return {
    status: { state: onTrial ? 'in-trial' : 'accepted', certain: true, detail },
    event: { type: 'arrived', releaseId },
    onTrial,
    switched: true,
    running: bankHolding('release', releaseId),
    stale: false,
  };
}

/** `switched`: the last report was from the trial. Otherwise the whole of it lay between the two. */
function wentBack({ earlier, news }: Sighting, tried: Bank, switched: boolean): Change {
  const { trial, delivery } = earlier;
  const reverted = news ? news.actions.at(-1) === 'revert' : delivery.revertPending;
  return {
    status: {
      state: reverted ? 'reverted' : 'fell-back',
      certain: true,
      detail: reverted ? 'Reverted to its earlier firmware.' : 'Its trial ran out, and it went back by itself.',
    },
    event: {
      type: 'left-trial',
      releaseId: tried.releaseId,
      by: reverted ? 'revert' : 'expiry',
      wasHealthy: trial?.wasHealthy ?? false,
    },
    onTrial: false,
    switched,
    other: { ...tried, bad: tried.bad || (trial?.failed.length ?? 0) > 0 },
  };
}

/** The files are gone, and the same firmware runs: they were refused, or a whole trial began and ended. */
function notArrived(sighting: Sighting, { releaseId, stillStaged }: NonNullable<Sighting['update']>): Change {
  const unchanged = (detail: string, other?: Bank): Change => ({
    status: { state: 'unchanged', certain: true, detail },
    event: { type: 'not-applied', releaseId },
    onTrial: false,
    other,
  });
  const refusal = newRefusal(sighting);
  const results = newResults(sighting);
  if (stillStaged && !results?.length) return unchanged(LEFT_WAITING);
  const doubt = refusal ?? standingRefusal(sighting);
  // Where no refusal could be seen, a release is not blamed for what may have been one.
  const refusalsShow = results !== null || sighting.known.attempts !== null;
  const taken =
    Boolean(results?.length) || (carriedOut(sighting) === 'update' && refusalsShow && !tookNothing(sighting));
  return taken && doubt === null && !stillStaged
    ? wentBack(sighting, bankHolding('release', releaseId), false)
    : unchanged(notApplied(doubt), bankHolding('unknown'));
}

/** Accepted firmware has given way, and no update explains it. */
function fellBack(sighting: Sighting): Change {
  const { earlier, report, versions, moved } = sighting;
  const [left, entered] = [activeBank(earlier.banks), bankOf(earlier.banks, earlier.banks.previous)];
  if (moved && !same(versions, entered.versions)) return changed(sighting);
  return {
    status: { state: 'fell-back', certain: true, detail: 'It left its accepted firmware, and runs the earlier one.' },
    event: { type: 'fell-back', releaseId: left.releaseId },
    // A rollback of which the server has lost the record looks just the same, and is on trial.
    onTrial: report.onTrial ?? entered.releaseId !== null,
    switched: true,
    other: { ...left, bad: true },
    stale: !moved,
  };
}

/**
 * Firmware that no order explains is taken to be on trial, unless the board says otherwise. An accept or a revert
 * outside a trial is refused and does no harm, whereas an update inside one uses up its starts.
 */
function changed({ earlier, report, versions, update }: Sighting): Change {
  const onTrial = report.onTrial ?? versions.some(Boolean);
  return {
    status: {
      state: onTrial ? 'in-trial' : 'accepted',
      certain: false,
      detail: 'It runs firmware that no order explains.',
    },
    event: { type: 'changed', releaseId: update?.releaseId ?? activeBank(earlier.banks).releaseId },
    onTrial,
    running: bankHolding('unknown'),
    other: bankHolding('unknown'),
    // A board with slots may have gone back from the firmware that its ESRT names.
    stale: report.onTrial === false,
  };
}

/** Some vendors' ESRT may keep the failed version after a fallback, so it cannot show that a trial was accepted. */
function endedUnseen(sighting: Sighting): Change {
  const detail =
    'Its trial ended with no accept from the server, and the ESRT cannot show whether it went back. ' +
    'Switch off whatever else accepts a trial; if the board has no trial, its kind is single-bank.';
  return { ...changed(sighting), status: { state: 'accepted', certain: false, detail } };
}
