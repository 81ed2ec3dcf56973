import { type Banks, blankBanks } from './banks.ts';
import { type Boot, firstBoot } from './boot.ts';
import type { Rival } from './clones.ts';
import { type Delivery, NOTHING_DELIVERED } from './delivery.ts';
import { type Failsafe, NO_FAILSAFE } from './failsafe.ts';
import { type Health, UNKNOWN_HEALTH } from './health.ts';
import { ACCEPTED, type Status } from './status.ts';
import type { Trial } from './trial.ts';

/** What a kind of board keeps for itself from one report to the next. Each kind adds fields that only it reads. */
export interface BoardNotes {
  /** Null until a report has shown the banks. Queries find a device's way back through it. */
  layout: { active: number; previous: number } | null;
}

/** All that the server carries from one report of a device to the next. */
export interface DeviceRecord {
  status: Status;
  boot: Boot;
  banks: Banks;
  /** What it has accepted, the latest first, less what it has gone back from. Null is no uploaded release. */
  ran: readonly (string | null)[];
  trial: Trial | null;
  delivery: Delivery;
  health: Health;
  failsafe: Failsafe;
  rivals: Rival[];
  board: BoardNotes;
}

export function blankRecord(bootId: string, banks: number, board: BoardNotes): DeviceRecord {
  return {
    status: ACCEPTED,
    boot: firstBoot(bootId),
    banks: blankBanks(banks),
    ran: [],
    trial: null,
    delivery: NOTHING_DELIVERED,
    health: UNKNOWN_HEALTH,
    failsafe: NO_FAILSAFE,
    rivals: [],
    board,
  };
}
