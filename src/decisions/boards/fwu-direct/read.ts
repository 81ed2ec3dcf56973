import { isDeepStrictEqual as same } from 'node:util';
import type { FailsafeSubject } from '../../../protocol/failsafe.ts';
import { releaseOf } from '../../catalog.ts';
import { activeBank, type Bank, bankHolding, bankOf, withContents } from '../../device/banks.ts';
import type { FirmwareEvent } from '../../device/event.ts';
import { ACCEPTED, isUnreadable, type Status } from '../../device/status.ts';
import type { Reading, TwoReports, Unreadable } from '../board-kind.ts';
import { type Layout, onTrial } from '../fwu/notes.ts';
import { snapshotOf } from '../fwu/snapshot.ts';
import { banksOfAccount, hasLostHistory } from '../lost-history.ts';
import { type DirectNotes, notesOf } from './notes.ts';

interface Sighting extends TwoReports {
  known: DirectNotes;
  layout: Layout;
  namesFailedBank: boolean;
}

interface Change {
  status: Status;
  event: FirmwareEvent | null;
  banks?: Record<number, Bank>;
}

const NO_REGISTER =
  "It does not say which bank TF-A booted, so a fallback could not be told from a trial. Let the agent read the backup register; 'twinbank-agent doctor' says how.";
const NO_GOOD_BANK =
  'The bank that it runs is not accepted, and the metadata offers no trial to end. Write both metadata copies with a good bank as the active and accepted one.';

const unreadable = (detail: string): Unreadable => ({
  readable: false,
  status: { state: 'metadata-damaged', certain: true, detail: `${detail} It gets no update.` },
});

/** Reads the metadata together with the backup register, which names the bank that TF-A really booted. */
export function read(reports: TwoReports): Reading | Unreadable {
  const { report, earlier, model } = reports;
  const snapshot = snapshotOf(report, model);
  if ('state' in snapshot) return { readable: false, status: snapshot };
  const { bootIndex: booted } = report;
  if (booted === undefined || booted >= model.banks) return unreadable(NO_REGISTER);
  const stated = snapshot.layout;
  // An update that waits for its reboot looks like this, and so does one from which TF-A has fallen back.
  const passedOver = stated.active !== booted && stated.banks[stated.active]?.state !== 'accepted';
  const layout = passedOver ? { ...stated, active: booted, previous: stated.active } : stated;
  const kept = layout.banks[layout.active]?.state;
  if (kept === 'invalid' || (passedOver && kept === 'trial')) return unreadable(NO_GOOD_BANK);

  const namesFailedBank = passedOver && report.staged.length === 0;
  const sighting = { ...reports, known: notesOf(earlier), layout, namesFailedBank };
  const change = explain(sighting);
  const lingering = layout.active === booted ? null : { bank: booted, certain: true };
  const { active, previous } = layout;
  const notes: DirectNotes = { layout, namesFailedBank, shortCounter: shortCounter(sighting) };
  return {
    readable: true,
    status: change?.status ?? (isUnreadable(earlier.status) ? ACCEPTED : earlier.status),
    event: change?.event ?? null,
    changed: change !== null,
    banks: { ...withContents(earlier.banks, change?.banks ?? {}), active, previous, lingering },
    updateBank: 1 - active,
    trial: onTrial(layout) ? { counter: null, counterLost: false, continues: change === null } : null,
    revertStaged: false,
    notes,
  };
}

function shortCounter({ report: { bootCounter }, model, known, layout, rebooted }: Sighting) {
  if (bootCounter === undefined || bootCounter >= model.trialLimit || onTrial(layout)) return null;
  const again = known.shortCounter?.value === bootCounter && bootCounter > 0 ? known.shortCounter : null;
  return { value: bootCounter, boots: again ? again.boots + Number(rebooted) : 1 };
}

/** Null when nothing of note has happened. */
function explain(sighting: Sighting): Change | null {
  const { known, layout, news } = sighting;
  const before = known.layout;
  if (!before) return null;
  if (news?.subject.earlier && news.actions.includes('install')) return afterTryingEarlier(sighting, news.subject);
  if (hasLostHistory(sighting, same(before, layout) && !onTrial(layout))) return changed(sighting);
  const moved = layout.active !== before.active;
  if (onTrial(before)) {
    if (!moved) return onTrial(layout) ? null : accepted(layout.active, activeBank(sighting.earlier.banks).releaseId);
    return onTrial(layout) ? changed(sighting) : leftTrial(sighting, before.active, activeBank(sighting.earlier.banks));
  }
  if (moved) return arrived(sighting);
  return onTrial(layout) ? changed(sighting) : notArrived(sighting, before);
}

function arrived(sighting: Sighting): Change {
  const { earlier, known, layout } = sighting;
  const { update } = earlier.delivery;
  if (update?.bank === layout.active) return running(sighting, update.releaseId);
  // ST's newer TF-A tries a failed bank again after a power loss, as long as the metadata names it.
  const { releaseId } = bankOf(earlier.banks, layout.active);
  return known.namesFailedBank && releaseId !== null ? running(sighting, releaseId) : changed(sighting);
}

function running({ layout, model }: Sighting, releaseId: string | null): Change {
  const version = releaseOf(model, releaseId)?.version ?? 'firmware from files that no rollout sent';
  const detail = onTrial(layout)
    ? `Bank ${layout.active} runs ${version}, in trial.`
    : `Bank ${layout.active} runs ${version}, and something on the board has accepted it. Disable ST's bootcount.service.`;
  return {
    status: { state: onTrial(layout) ? 'in-trial' : 'accepted', certain: true, detail },
    event: { type: 'arrived', releaseId },
    banks: { [layout.active]: bankHolding(releaseId === null ? 'unknown' : 'release', releaseId) },
  };
}

const accepted = (bank: number, releaseId: string | null): Change => ({
  status: { ...ACCEPTED, detail: `Bank ${bank} is accepted.` },
  event: { type: 'accepted', releaseId },
});

/** The register does not say why TF-A's counter ran out: three failed starts and a power loss look the same. */
function leftTrial({ earlier, layout, news, namesFailedBank }: Sighting, bank: number, tried: Bank): Change {
  const { trial, delivery } = earlier;
  const reverted = !namesFailedBank && (news ? news.actions.includes('revert') : delivery.revertPending);
  const detail = reverted
    ? `Reverted from bank ${bank} to bank ${layout.active}.`
    : `TF-A gave up the trial of bank ${bank}, after failed starts or a power loss, and runs bank ${layout.active}.`;
  const by = reverted ? 'revert' : 'expiry';
  return {
    status: { state: reverted ? 'reverted' : 'fell-back', certain: true, detail },
    event: { type: 'left-trial', releaseId: tried.releaseId, by, wasHealthy: trial?.wasHealthy ?? false },
    banks: { [bank]: { ...tried, bad: tried.bad || (trial?.failed.length ?? 0) > 0 } },
  };
}

/** The same bank runs. An update may have been refused, cut short, or tried and given up between the two reports. */
function notArrived(sighting: Sighting, before: Layout): Change | null {
  const { earlier, report, rebooted, layout, namesFailedBank } = sighting;
  const { update, order } = earlier.delivery;
  if (!update) return null;
  const { bank, releaseId } = update;
  const failed = (detail: string): Change => ({
    status: { state: 'unchanged', certain: true, detail },
    event: { type: 'not-applied', releaseId },
    banks: same(before.banks[bank], layout.banks[bank]) ? {} : { [bank]: bankHolding('half-written') },
  });
  if (order && report.refusal?.orderId === order.id)
    return failed(`The agent refused the update. ${report.refusal.reason}`);
  if (!rebooted || report.staged.length > 0) return null;
  // Some of ST's U-Boots correct the metadata after a fallback, and then only the order's id shows that it was written.
  const written = order?.kind === 'update' && report.lastOrderId === order.id;
  return namesFailedBank || written
    ? leftTrial(sighting, bank, bankHolding(releaseId === null ? 'unknown' : 'release', releaseId))
    : failed('Rebooted before the update was written in full.');
}

/** The device has written its earlier release, having heard nothing since its accept. */
function afterTryingEarlier(sighting: Sighting, subject: FailsafeSubject): Change {
  const { layout } = sighting;
  const { bank, releaseId, earlier: tried } = subject;
  if (!tried || bank >= layout.banks.length || onTrial(layout, bank)) return changed(sighting);
  const change: Change =
    layout.active === bank
      ? { ...accepted(bank, releaseId), banks: { [1 - bank]: bankHolding('unknown') } }
      : running(sighting, tried.releaseId);
  return { ...change, banks: { ...banksOfAccount(sighting, subject), ...change.banks } };
}

/** With no versions to go by, a change that nobody saw leaves both banks unknown. */
const changed = ({ earlier, layout }: Sighting): Change => ({
  status: {
    state: onTrial(layout) ? 'in-trial' : 'accepted',
    certain: false,
    detail: `Bank ${layout.active} is active with firmware that no order explains.`,
  },
  event: { type: 'changed', releaseId: earlier.delivery.update?.releaseId ?? activeBank(earlier.banks).releaseId },
  banks: { 0: bankHolding('unknown'), 1: bankHolding('unknown') },
});
