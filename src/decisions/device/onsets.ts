import { symptomOf } from '../../protocol/states.ts';
import { loopsEveryMs } from './boot.ts';
import { presentTroubles } from './health.ts';
import type { Observed } from './observe.ts';
import type { DeviceRecord } from './record.ts';

/** The symptoms that have begun with this report. They are what the judge knows of the controls. */
export function onsetsIn(before: DeviceRecord | null, { record, event }: Observed, now: number): string[] {
  if (!before) return [];
  // A record from before troubles were kept has only the names of the failing checks.
  const known = [...presentTroubles(before.health), ...before.health.failing];
  const loops =
    record.boot.unorderedReboots !== before.boot.unorderedReboots && loopsEveryMs(record.boot, now) !== null;
  return [
    ...presentTroubles(record.health).filter((name) => !known.includes(name)),
    ...(event?.type === 'fell-back' ? [symptomOf('fell-back')] : []),
    ...(loops ? [symptomOf('reboot-loop')] : []),
  ];
}
