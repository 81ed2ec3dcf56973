import { cohortOf } from '../../src/counting/place-of.ts';
import { isExposed as isToldToUpdate } from '../../src/counting/profile.ts';
import { onsetsThatLast, recurrenceMs } from '../../src/counting/profile-of.ts';
import { troubleOf } from '../../src/decisions/device/health.ts';
import { gapOf, hearingOf, isSlow, lengthOfGap } from '../../src/decisions/device/rhythm.ts';
import { START } from './fleet.ts';

/** Ten reports. A device that has not been heard for longer is not chosen for a wave. */
export const offlineAfter = ({ tick }) => 10 * tick;

const isExposed = ({ member, wave }) =>
  member !== null && isToldToUpdate({ wave, tried: member.attempts > 0, state: member.state });

/** The counts that the server takes from its tallies, kept as counters that change when a device does. */
export class Census {
  groups = new Map();
  onsets = new Map();

  constructor(fleet, policy) {
    Object.assign(this, { fleet, policy });
    for (const device of fleet.devices) Object.assign(device, { group: null, changed: true, countsUntil: 0 });
  }

  noteOnset(device, symptom, now) {
    if (isExposed(device)) return;
    const key = JSON.stringify([device.values, symptom]);
    if (!this.onsets.has(key)) this.onsets.set(key, { values: device.values, symptom, onsets: 0, devices: new Map() });
    const group = this.onsets.get(key);
    group.onsets++;
    group.devices.set(device, [now, group.devices.get(device)?.[0] ?? -Infinity]);
  }

  recount(device, now) {
    const { policy } = this;
    const { values, wave, overdue, member, record, rhythm, lastSeenAt, group: known } = device;
    const isSteady =
      lastSeenAt === now
        ? known?.hearing === 'fresh' && known.gap === 0
        : known?.hearing === 'silent' && now < device.countsUntil;
    if (isSteady && !device.changed && rhythm.lapseEndedAt < now * 1000) return;
    const gone = lastSeenAt < Math.min(START - this.fleet.tick, now - offlineAfter(this.fleet));
    const [hearing, slow] = [hearingOf(rhythm, lastSeenAt * 1000, policy, now * 1000), isSlow(rhythm, policy)];
    const gap = gone ? 0 : gapOf(rhythm, lastSeenAt * 1000, policy, START * 1000, now * 1000);
    device.countsUntil = gone
      ? Infinity
      : Math.min(lastSeenAt + lengthOfGap(policy, gap + 1) / 1000, lastSeenAt < START ? 0 : Infinity);
    if (!device.changed && known.hearing === hearing && known.gap === gap && known.gone === gone && known.slow === slow)
      return;
    device.changed = false;
    const group = { values, hearing, gap, slow, gone, failing: record?.health.failing ?? [] };
    if (isExposed(device))
      Object.assign(
        group,
        { wave, overdue, runs: record.banks.contents[record.banks.active].releaseId === 'new' },
        cohortOf(member),
      );
    const key = JSON.stringify(group);
    if (!this.groups.has(key)) this.groups.set(key, Object.assign(group, { count: 0 }));
    if (known === this.groups.get(key)) return;
    this.hasChanged = true;
    if (known) known.count--;
    device.group = this.groups.get(key);
    device.group.count++;
  }

  /** Returns whether any device has moved to another group. */
  count(now) {
    this.hasChanged = false;
    for (const device of this.fleet.devices) this.recount(device, now);
    return this.hasChanged;
  }

  evidence(openedAt, now) {
    for (const [key, { count }] of this.groups) if (count === 0) this.groups.delete(key);
    const groups = [...this.groups.values()];
    return {
      durations: openedAt.map((at, index) => ((openedAt[index + 1] ?? now) - at) * 1000),
      cohorts: groups.filter(({ wave }) => wave),
      controls: groups.filter(({ wave, gone }) => !wave && !gone),
      controlSymptoms: [...this.onsets.values()].map((group) => this.symptomOf(group, now)),
      shifts: [],
    };
  }

  symptomOf({ values, symptom, onsets, devices }, now) {
    let present = 0;
    for (const [device, latest] of devices) {
      const goesOn = typeof troubleOf(device.record.health, symptom)?.failingSince === 'number';
      if (device.group.wave) devices.delete(device);
      else
        present +=
          device.group.hearing !== 'silent' &&
          (goesOn || (now - latest[onsetsThatLast(symptom) - 1]) * 1000 < recurrenceMs(this.policy));
    }
    return { values, symptom, onsets, ever: devices.size, now: present };
  }
}
