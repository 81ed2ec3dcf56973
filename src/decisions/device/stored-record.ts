import type { Banks } from './banks.ts';
import type { Boot } from './boot.ts';
import type { Delivery } from './delivery.ts';
import { type Failsafe, NO_FAILSAFE } from './failsafe.ts';
import type { Health } from './health.ts';
import { acceptedRelease } from './installs.ts';
import type { BoardNotes, DeviceRecord } from './record.ts';
import type { Status } from './status.ts';

/** A record as the column `devices.memory` holds it. Released data has this form: add fields, and never change one. */
export interface StoredRecord
  extends Status, Omit<Health, 'checks' | 'troubles'>, BoardNotes, Omit<Delivery, 'update'> {
  bootId: string;
  uptimeSeconds: number;
  formerBootIds: string[];
  doubted: Boot['lateReport'];
  reboots: number[];
  banks: Banks['contents'];
  lingering: Banks['lingering'];
  esrtDoubtful: boolean;
  floors: number[];
  trial: DeviceRecord['trial'];
  delivery: Delivery['update'];
  checks?: Health['checks'];
  troubles?: Health['troubles'];
  failsafe?: Failsafe;
  rivals?: DeviceRecord['rivals'];
  ran?: DeviceRecord['ran'];
}

/** Whatever is not named here belongs to the kind of board. */
export function fromStored({
  state,
  certain,
  detail,
  bootId,
  uptimeSeconds,
  formerBootIds,
  doubted,
  reboots,
  banks: contents,
  lingering,
  esrtDoubtful,
  floors,
  trial,
  delivery,
  revertPending,
  leftovers,
  order,
  recentOrderIds,
  lastOrderId,
  restored,
  failing,
  healthySince,
  checks = [],
  troubles = {},
  failsafe = NO_FAILSAFE,
  rivals = [],
  ran,
  ...board
}: StoredRecord): DeviceRecord {
  const { active = null, previous = null } = board.layout ?? {};
  const banks = { contents, active, previous, lingering, versionsInDoubt: esrtDoubtful, floors };
  return {
    status: { state, certain, detail },
    boot: { id: bootId, uptimeSeconds, formerIds: formerBootIds, lateReport: doubted, unorderedReboots: reboots },
    banks,
    ran: ran ?? [acceptedRelease({ banks, trial })],
    trial,
    delivery: { update: delivery, revertPending, leftovers, order, recentOrderIds, lastOrderId, restored },
    health: { failing, healthySince, checks, troubles },
    failsafe,
    rivals,
    board,
  };
}

export function toStored(record: DeviceRecord): StoredRecord {
  const { status, boot, banks, ran, trial, delivery, health, failsafe, rivals, board } = record;
  return {
    state: status.state,
    certain: status.certain,
    detail: status.detail,
    bootId: boot.id,
    uptimeSeconds: boot.uptimeSeconds,
    formerBootIds: boot.formerIds,
    doubted: boot.lateReport,
    reboots: boot.unorderedReboots,
    banks: banks.contents,
    lingering: banks.lingering,
    esrtDoubtful: banks.versionsInDoubt,
    floors: banks.floors,
    trial,
    delivery: delivery.update,
    revertPending: delivery.revertPending,
    leftovers: delivery.leftovers,
    order: delivery.order,
    recentOrderIds: delivery.recentOrderIds,
    lastOrderId: delivery.lastOrderId,
    restored: delivery.restored,
    failing: health.failing,
    healthySince: health.healthySince,
    checks: health.checks,
    troubles: health.troubles,
    failsafe,
    rivals,
    ran,
    ...board,
  };
}
