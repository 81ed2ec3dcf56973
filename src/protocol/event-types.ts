import { didYouMean } from '../formats/nearest.ts';
import type { ORDER_KINDS } from './order.ts';
import type { Attention, FirmwareState } from './states.ts';

type NamedAfterAState = `device.${FirmwareState | Attention}` | `order.${(typeof ORDER_KINDS)[number]}`;

/** Every type of event that the server writes, with its meaning. docs/notifications.md is made from this. */
export const EVENT_TYPES = {
  'rollout.started': 'The rollout has been started.',
  'rollout.dormant': 'The rollout is a step toward a later release, and no device within reach needs it yet.',
  'rollout.wave-opened': 'The next wave of devices may update.',
  'rollout.wave-passed': 'A wave has shown no fault of the release.',
  'rollout.awaiting-approval': 'The rollout waits for a person to approve its next step.',
  'rollout.approved': 'A person has approved the next step.',
  'rollout.paused': 'The rollout has been paused, by a person or by Twinbank.',
  'rollout.resumed': 'The rollout goes on after a pause.',
  'rollout.changed':
    "A person has changed the rollout's windows, caps or waves, or given some of its devices to a later one.",
  'rollout.completed': 'The last wave has passed. The release can still be reverted during the watch.',
  'rollout.in-doubt': 'A completed rollout shows a symptom whose cause is not clear.',
  'rollout.doubt-cleared': 'That doubt is over.',
  'rollout.offers-stopped':
    'Devices that joined a completed rollout have failed. Those whose watch was over keep the release.',
  'rollout.watch-ended': 'All the devices have gone on to later releases, which ends the watch.',
  'rollout.reverting': 'The devices of the rollout are being taken back.',
  'rollout.reverted': 'Every device that can go back has gone back.',
  'rollout.cancelled': 'The rollout has been cancelled.',
  'device.enrolled': 'A device has joined the fleet.',
  'device.key-offered': "Another key has asked to enroll under a device's serial.",
  'device.key-rotated': 'A device has changed its key.',
  'device.staged': 'An update waits on a device for its next reboot.',
  'device.in-trial': 'A device runs new firmware on trial.',
  'device.soaked': 'A device has been healthy for the whole soak.',
  'device.accepted': 'A device runs firmware that is accepted for good.',
  'device.unchanged': 'A device has rebooted without applying its update.',
  'device.batch-failed': 'A device could not apply all the capsules of an update.',
  'device.reverted': 'A device has left its trial and runs its earlier firmware.',
  'device.expired': 'A trial has used up its boots, and the device runs its earlier firmware.',
  'device.fell-back': 'A device has fallen back to its other bank by itself.',
  'device.rebooted': 'A device has rebooted without an order.',
  'device.cut-off': 'A device could not reach the server, and acted by itself.',
  'device.overdue': 'A device has not finished a step within the deadline.',
  'device.missed': 'A device did not come for its update within the deadline.',
  'device.adopted': 'A device was found running the release of a rollout that had not given it to the device.',
  'device.stuck': "A device's firmware will neither accept nor revert.",
  'device.metadata-damaged': "A device's firmware metadata cannot be read.",
  'device.wrong-model': "A device's firmware does not fit its model.",
  'device.damaged': 'A device needs a person because of its metadata.',
  'device.stranded': 'A device cannot go back from a reverted release, or is silent during the revert.',
  'device.quarantined': 'A device has used up its attempts, and gets no further one.',
  'device.cloned': 'Two boards report as one device.',
  'order.update': 'A device has been told to install a release.',
  'order.accept': 'A device has been told to accept its trial.',
  'order.revert': 'A device has been told to leave its trial.',
  'order.clear': 'A device has been told to remove its staged files.',
  'health.failing': 'A health check fails on a device.',
  'health.passing': "All of a device's health checks pass again.",
  'health.recovered': 'A symptom went away when the device left the release.',
  'health.cleared': 'A symptom stayed when the device left the release, so the release is not its cause.',
  'health.confirmed': 'A symptom came and went with the release twice.',
  'agent.error': 'The agent on a device has reported an error.',
  'operator.update': "A person has changed a device's labels, pin or reservation.",
  'operator.retry': 'A person has let a device try again.',
  'operator.approve': 'A person has approved a device.',
  'operator.allow-key': 'A person has allowed a new key for a device.',
  'operator.revoke': 'A person has revoked a device.',
  'database.failover': 'The database has failed over, and may have lost its latest changes.',
  'database.restore': 'The database has been restored from a backup.',
} satisfies Record<NamedAfterAState, string> & Record<string, string>;

export type EventType = keyof typeof EVENT_TYPES;

/** What follows the dot in the types of one family. */
export type EventOf<Family extends string, Type = EventType> = Type extends `${Family}.${infer Name}` ? Name : never;

const TYPES = Object.keys(EVENT_TYPES);
const FAMILIES = [...new Set(TYPES.map((type) => type.replace(/\..*/, '.*')))];

/** Why a subscription to this would never get anything. Null for a type, a family such as `rollout.*`, and `*`. */
export function objectionToPattern(pattern: string): string | null {
  const known = ['*', ...FAMILIES, ...TYPES];
  if (known.includes(pattern)) return null;
  const sameName = known.find((one) => one.split('.').includes(pattern));
  const hint = sameName
    ? ` Did you mean "${sameName}"?`
    : didYouMean(pattern, known) || ` Give a type from "twinbank webhook events", or one of ${FAMILIES.join(', ')}.`;
  return `"${pattern}" is no type of event.${hint}`;
}
