import { cohortOf } from '../../src/counting/place-of.ts';
import { isExposed as isToldToUpdate } from '../../src/counting/profile.ts';
import { presentTroubles } from '../../src/decisions/device/health.ts';
import { hearingOf } from '../../src/decisions/device/rhythm.ts';
import { widelyExcused } from '../../src/decisions/verdicts/evidence.ts';
import { START, TICK } from './fleet.ts';

/** Five idle poll times. A device that has not been heard for longer is not chosen for a wave. */
export const OFFLINE_AFTER = 1500;

const isExposed = ({ member, wave }) =>
  member && isToldToUpdate({ wave, tried: member.attempts > 0, state: member.state });

/** The counts that the server takes in SQL, kept as counters that change when a device does. */
export class Census {
  groups = new Map();
  onsets = new Map();

  constructor(fleet, policy) {
    Object.assign(this, { fleet, policy });
  }

  noteOnset(device, symptom) {
    if (isExposed(device)) return;
    const key = JSON.stringify([device.values, symptom]);
    if (!this.onsets.has(key)) this.onsets.set(key, { values: device.values, symptom, onsets: 0, devices: new Set() });
    this.onsets.get(key).onsets++;
    this.onsets.get(key).devices.add(device);
  }

  recount(device, now) {
    const hearing = hearingOf(device.rhythm, device.lastSeenAt * 1000, this.policy, START * 1000, now * 1000);
    const longGone = device.lastSeenAt < Math.min(START - TICK, now - OFFLINE_AFTER);
    if (hearing === device.hearing && !device.changed && longGone === (device.group.longGone ?? longGone)) return;
    Object.assign(device, { hearing, changed: false });
    const { values, wave, overdue, member, rhythm } = device;
    const slow = rhythm.usualMs > this.policy.deadlineSeconds * 1000;
    const group = isExposed(device)
      ? { values, hearing, wave, overdue, slow, ...cohortOf(member) }
      : { values, hearing, longGone };
    const key = JSON.stringify(group);
    if (!this.groups.has(key)) this.groups.set(key, { ...group, count: 0 });
    if (device.group) device.group.count--;
    device.group = this.groups.get(key);
    device.group.count++;
  }

  evidence(openedAt, now) {
    for (const device of this.fleet.devices) this.recount(device, now);
    for (const [key, { count }] of this.groups) if (count === 0) this.groups.delete(key);
    const groups = [...this.groups.values()];
    const cohorts = groups.filter(({ wave }) => wave);
    const isControl = (device) => !isExposed(device) && !device.group.longGone;
    const fails = (name) => (device) => device.record && presentTroubles(device.record.health).includes(name);
    const controlsFailing = (name) => this.fleet.devices.filter(isControl).filter(fails(name)).length;
    return {
      durations: openedAt.map((at, index) => ((openedAt[index + 1] ?? now) - at) * 1000),
      cohorts,
      controls: groups.filter(({ wave, longGone }) => !wave && !longGone),
      controlSymptoms: [...this.onsets.values()].map(({ values, symptom, onsets, devices }) => {
        for (const device of devices) if (isExposed(device)) devices.delete(device);
        const heard = [...devices].filter(({ hearing }) => hearing !== 'silent');
        return { values, symptom, onsets, ever: devices.size, now: heard.filter(fails(symptom)).length };
      }),
      controlsFailing: Object.fromEntries(widelyExcused(cohorts).map((name) => [name, controlsFailing(name)])),
      shifts: [],
    };
  }
}
