import { sha256Hex } from '../../formats/byte-source.ts';
import type { OrderKind, Reboot } from '../../protocol/order.ts';
import type { Report } from '../../protocol/report.ts';
import { type CapsuleFile, hashesOf, type Model, sameSet } from '../catalog.ts';

/** An update that may be staged on the device, because it was ordered or reported and has not been seen to go. */
export interface PendingUpdate {
  releaseId: string | null;
  hashes: string[];
  bank: number;
}

export interface PlannedOrder {
  kind: OrderKind;
  files: CapsuleFile[];
  targetBank: number;
  reboot: Reboot;
  reason: string;
  releaseId?: string;
}

export interface IssuedOrder {
  id: string;
  kind: OrderKind;
  hashes: string[];
  reboot: Reboot;
  seenStaged: boolean;
}

/** The orders that a device was given, and what its next reboot may therefore apply. */
export interface Delivery {
  update: PendingUpdate | null;
  revertPending: boolean;
  /** Files that were already staged at this boot's first report. */
  leftovers: string[];
  /** The order in force during this boot. */
  order: IssuedOrder | null;
  recentOrderIds: string[];
  /** The last order that the device says it has staged. */
  lastOrderId: string | null;
  /** The record was read back from a backup, so the device may have had orders of which nothing is known. */
  restored: boolean;
}

export const NOTHING_DELIVERED: Delivery = {
  update: null,
  revertPending: false,
  leftovers: [],
  order: null,
  recentOrderIds: [],
  lastOrderId: null,
  restored: false,
};

const REMEMBERED_ORDERS = 4;

/** An order holds for one boot. */
export function afterReport(delivery: Delivery, { lastOrderId, staged }: Report, rebooted: boolean): Delivery {
  const heard = { ...delivery, lastOrderId: lastOrderId ?? delivery.lastOrderId, restored: false };
  return rebooted ? { ...heard, order: null, leftovers: staged } : heard;
}

export interface Staging {
  staged: string[];
  revertStaged: boolean;
  updateBank: number;
  onTrial: boolean;
  /** The board has rebooted or changed, so whatever was pending has had its turn. */
  hadItsTurn: boolean;
}

/** What the device says is staged outranks what was ordered. */
export function withStaged(delivery: Delivery, staging: Staging, model: Model): Delivery {
  const { staged, revertStaged, onTrial, hadItsTurn } = staging;
  const { order } = delivery;
  return {
    ...delivery,
    revertPending: onTrial && (revertStaged || (delivery.revertPending && !hadItsTurn)),
    order: order && staged.length > 0 && sameSet(staged, order.hashes) ? { ...order, seenStaged: true } : order,
    update: onTrial ? null : stagedUpdate(hadItsTurn ? null : delivery.update, staging, model),
  };
}

function stagedUpdate(ordered: PendingUpdate | null, { staged, updateBank }: Staging, model: Model) {
  if (staged.every((hash) => ordered?.hashes.includes(hash))) return ordered;
  const release = [...model.releases.values()].find(({ files }) => sameSet(hashesOf(files), staged));
  return { releaseId: release?.id ?? null, hashes: staged, bank: updateBank };
}

const MARK = '_';
const markOf = (hashes: readonly string[]) => sha256Hex(hashes.toSorted().join()).slice(0, 8);

/**
 * An id ends in a mark of the order's files, so it tells something even of an order that a restore has erased.
 * The ids of earlier versions of the server have no mark, and may be of any files.
 */
export function mayBeOrderOf(orderId: string, files: readonly CapsuleFile[]): boolean {
  const [, mark] = orderId.split(MARK);
  return mark === undefined || mark === markOf(hashesOf(files));
}

/** The same order keeps its id for the rest of the boot, so repeating it costs no write. */
export function withOrder(
  delivery: Delivery,
  order: PlannedOrder | null,
  staged: readonly string[],
  newOrderId: () => string,
): Delivery {
  const stillStaged = staged.length > 0 ? delivery.update : null;
  if (!order) return { ...delivery, order: null, update: stillStaged, revertPending: false };
  const { kind, reboot, targetBank, releaseId = null } = order;
  const hashes = hashesOf(order.files);
  const update = kind === 'update' ? { releaseId, hashes, bank: targetBank } : stillStaged;
  const { order: last } = delivery;
  if (last?.kind === kind && last.reboot === reboot && sameSet(last.hashes, hashes)) return { ...delivery, update };
  const id = `${newOrderId()}${MARK}${markOf(hashes)}`;
  return {
    ...delivery,
    order: { id, kind, hashes, reboot, seenStaged: false },
    recentOrderIds: [...delivery.recentOrderIds, id].slice(-REMEMBERED_ORDERS),
    update,
    revertPending: delivery.revertPending || kind === 'revert',
  };
}
