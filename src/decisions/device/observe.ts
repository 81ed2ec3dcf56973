import type { MetricRule } from '../../protocol/policy.ts';
import type { Report } from '../../protocol/report.ts';
import { type BoardKind, contradiction, type Reading } from '../boards/board-kind.ts';
import type { Model } from '../catalog.ts';
import { afterReboot } from './banks.ts';
import { hasRebooted, isLate, nextBoot, withLateReport, withUnseenReboots } from './boot.ts';
import { nextRivals } from './clones.ts';
import { afterReport, withStaged } from './delivery.ts';
import type { FirmwareEvent } from './event.ts';
import { type News, newsIn, nextFailsafe } from './failsafe.ts';
import { nextHealth } from './health.ts';
import { blankRecord, type DeviceRecord } from './record.ts';
import { withStagedFiles } from './status.ts';
import { nextTrial, startsUsed, type Trial } from './trial.ts';

/** A device as its latest report and its history show it. */
export interface Observed {
  model: Model;
  board: BoardKind;
  record: DeviceRecord;
  /** False where the report does not show what the board runs. Such a device gets no firmware. */
  readable: boolean;
  staged: string[];
  rebooted: boolean;
  event: FirmwareEvent | null;
  /** What the device says it has done for want of an answer. */
  news: News | null;
  /** The report was overtaken by a newer one. It changes nothing, and gets no order. */
  late: boolean;
}

export interface Circumstances {
  model: Model;
  board: BoardKind;
  /** The serial under which the device is enrolled. */
  serial?: string;
  metricRules: readonly MetricRule[];
  now: number;
}

/** Advances each part of a device's record by one report. */
export function observe(report: Report, known: DeviceRecord | null, circumstances: Circumstances): Observed {
  const { model, board, serial, metricRules, now } = circumstances;
  const earlier = known ?? blankRecord(report.bootId, model.banks, board.blankNotes);
  const rebooted = hasRebooted(earlier.boot, report);
  const { staged } = report;
  const unread = (record: DeviceRecord, late = false): Observed => ({
    model,
    board,
    record,
    readable: false,
    staged,
    rebooted,
    event: null,
    news: null,
    late,
  });
  const rivals = nextRivals(earlier.rivals, earlier.boot, report, serial, now);
  if (isLate(earlier.boot, report))
    return unread({ ...earlier, rivals, boot: withLateReport(earlier.boot, report) }, true);

  const news = newsIn(earlier.failsafe, report);
  const record = {
    ...earlier,
    rivals,
    failsafe: nextFailsafe(earlier.failsafe, report, news),
    boot: nextBoot(earlier.boot, report, earlier.delivery.order?.reboot === 'now' || news !== null, now),
    banks: rebooted ? afterReboot(earlier.banks) : earlier.banks,
    delivery: afterReport(earlier.delivery, report, rebooted),
    health: nextHealth(earlier.health, report, { rebooted, metricRules, now }),
  };
  if (report.kind !== undefined && report.kind !== model.kind)
    return unread({ ...record, status: otherKind(report.kind, model) });
  const reading = board.read({ report, earlier, rebooted, news, model });
  if (!reading.readable) return unread({ ...record, status: reading.status });
  const read = withReading(record, reading, { staged, rebooted }, circumstances);
  if (rebooted && !news)
    read.boot = withUnseenReboots(
      read.boot,
      startsSince(earlier.trial, read, reading, model) - 1,
      earlier.trial?.since ?? now,
      now,
    );
  return { model, board, record: read, readable: true, staged, rebooted, event: reading.event, news, late: false };
}

function startsSince(before: Trial | null, { trial }: DeviceRecord, { event }: Reading, { trialLimit }: Model): number {
  if (trial) return startsUsed(trial) - (before?.since === trial.since ? startsUsed(before) : 0);
  return before && event?.type === 'left-trial' && event.by === 'expiry' ? trialLimit + 1 - startsUsed(before) : 0;
}

const otherKind = (kind: string, model: Model) =>
  contradiction(`Its agent's setting KIND is ${kind}; its model's kind is ${model.kind}.`, `--kind ${kind}`);

function withReading(
  record: DeviceRecord,
  reading: Reading,
  { staged, rebooted }: { staged: string[]; rebooted: boolean },
  { model, board, now }: Circumstances,
): DeviceRecord {
  const { banks, notes, revertStaged, updateBank } = reading;
  const { failing } = record.health;
  const trial = reading.trial && nextTrial(record.trial, reading.trial, { rebooted, failing, now });
  const staging = {
    staged,
    revertStaged,
    updateBank,
    onTrial: trial !== null,
    hadItsTurn: rebooted || reading.changed,
  };
  const delivery = withStaged(record.delivery, staging, model);
  const status = trial
    ? board.statusInTrial(trial, reading.status, model)
    : banks.lingering && staged.length > 0
      ? reading.status
      : withStagedFiles(reading.status, staged, delivery);
  return { ...record, status, banks, trial, delivery, board: notes };
}
