import { activeBank, bankOf } from './banks.ts';
import type { DeviceRecord } from './record.ts';

/** Why a device runs other firmware than before: a rollout gave it, it went back to it, or no order explains it. */
export type InstallCause = 'rollout' | 'way-back' | 'found';

const MOST_REMEMBERED = 32;

export const acceptedRelease = ({ banks, trial }: Pick<DeviceRecord, 'banks' | 'trial'>) =>
  (trial ? bankOf(banks, banks.previous) : activeBank(banks)).releaseId;

/** Firmware that the device has only tried is no way back, so a trial changes nothing. */
export function nextRan(
  { ran, banks, trial }: DeviceRecord,
  cause: InstallCause,
  rebooted: boolean,
): DeviceRecord['ran'] {
  const { releaseId } = activeBank(banks);
  if (trial || releaseId === ran[0]) return ran;
  const earlier = releaseId === null || cause === 'rollout' ? -1 : ran.indexOf(releaseId);
  if (earlier > 0) return ran.slice(earlier);
  // An upload can give a name to firmware that has been running all along.
  const replaces = cause === 'way-back' || (ran[0] === null && !rebooted);
  return [releaseId, ...ran.slice(Number(replaces))].slice(0, MOST_REMEMBERED);
}
