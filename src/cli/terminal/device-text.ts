import { endOfLog } from '../../formats/text.ts';
import type { DeviceSummary, DeviceView } from '../../protocol/api/devices.ts';
import { needOf } from '../../protocol/states.ts';
import { fields, indented, lines, pairs, paragraphs, table } from './output.ts';

const needIn = (device: DeviceSummary) =>
  device.status === 'revoked' ? device.status : needOf({ ...device, silent: device.state === 'silent' });

const releaseIn = ({ release, onBlockedRelease }: DeviceSummary) =>
  onBlockedRelease ? `${release} (blocked)` : release;

export function describeDevices(all: DeviceSummary[]): string {
  const steps = new Map(all.filter(({ nextStep }) => nextStep).map((one) => [needIn(one), one.nextStep]));
  return paragraphs(deviceTable(all), lines(...[...steps].map(([need, step]) => `Next step if ${need}: ${step}`)));
}

const deviceTable = (all: DeviceSummary[]) =>
  table(
    ['serial', 'model', 'release', 'state', 'active', 'previous', 'update', 'needs', 'last seen'],
    all.map((one) => [
      one.serial,
      one.model,
      releaseIn(one),
      one.state,
      one.activeBank,
      one.previousBank,
      one.updateBank,
      needIn(one),
      one.lastSeenAt,
    ]),
  );

export function describeDevice(device: DeviceView): string {
  const { trial, rollout, health, attention, nextStep } = device;
  return paragraphs(
    lines(
      attention && `${device.serial} is ${attention}. ${device.attentionReason}`,
      nextStep && `Next step: ${nextStep}`,
    ),
    fields({
      Device: `${device.serial} (${device.id})`,
      Model: device.model,
      Release: releaseIn(device),
      Status: device.status + (device.pinned ? ', pinned' : ''),
      State: device.state + (device.certain ? '' : ' (as far as its reports show)'),
      Trial: trial && `${trial.exact ? '' : 'at most '}${trial.startsLeft} starts left`,
      Rollout: rollout && `${rollout.state} in ${rollout.id} (${rollout.release})`,
      'Last seen': device.lastSeenAt,
      Checks: pairs(health.checks),
      Metrics: pairs(health.metrics),
      Labels: pairs(device.labels),
      Attributes: pairs(device.attributes),
      Key: device.keyFingerprint ?? (device.reserved ? 'none; reserved' : 'none; the first board to enroll gets it'),
      'Offered key': device.offeredKeyFingerprint,
      Failsafe: device.failsafe
        ? 'it can come back without the server'
        : 'none; its agent cannot come back without the server',
      Error: device.error,
    }),
    device.banks.length > 0 && bankTable(device),
    device.detail !== device.attentionReason && device.detail,
    ...device.failedChecks.map(describeFailedCheck),
    device.log && lines('The end of the log that it last sent:', indented(endOfLog(device.log))),
  );
}

const HOLDS: Record<DeviceView['banks'][number]['holds'], string> = {
  original: 'what it came with',
  release: 'a release',
  'half-written': 'part of an update',
  unknown: 'unknown firmware',
};

const bankTable = ({ banks, updateBank }: DeviceView) =>
  table(
    ['bank', 'holds', 'condition', 'why'],
    banks.map(({ index, release, holds, condition, description }) => [
      index,
      release ?? HOLDS[holds],
      condition.replace('-', ' '),
      description + (index === updateBank ? ' The next update is written here.' : ''),
    ]),
  );

function describeFailedCheck({ name, at, exitStatus, timedOut, output }: DeviceView['failedChecks'][number]): string {
  const ending = timedOut ? 'timed out' : exitStatus === null ? 'failed' : `exited with status ${exitStatus}`;
  return lines(`At ${at}, the check ${name} ${ending}.`, indented(output.trimEnd()));
}
