const OUTCOMES = ['busy', 'proven', 'failed', 'silent', 'control'];
const INSTALL_TAKES = 120;
const MOST_WAVES = 32;

/** The census that the server takes in SQL, kept up by looking only at devices to which something is due to happen. */
export class VirtualCensus {
  openedAt = [];
  agenda = new Map();

  constructor(fleet, policy, lookEvery) {
    Object.assign(this, { fleet, policy, lookEvery });
    for (const cell of fleet.cells) Object.assign(cell, { cohorts: new Map(), faults: new Map() });
    for (const cell of fleet.cells) for (const device of cell.devices) this.recount(device, 0);
  }

  advanceTo(now) {
    for (const device of this.agenda.get(now) ?? []) {
      if (device.dueAt !== now) continue;
      if (this.fleet.advance(device, now, this.openedAt.length)) this.noteControlFault(device);
      this.recount(device, now);
    }
    this.agenda.delete(now);
  }

  noteControlFault(device) {
    const during = this.openedAt.length;
    const { faults, values } = device.cell;
    if (!faults.has(during)) faults.set(during, { values, during, count: 0 });
    if (device.faultedIn !== during) faults.get(during).count++;
    device.faultedIn = during;
  }

  recount(device, now) {
    const { cell, wave, joined, failedAt, silentFrom } = device;
    const [provenAt, missedAt] = [
      device.updatedAt + INSTALL_TAKES + this.policy.soakSeconds,
      silentFrom + this.policy.deadlineSeconds,
    ];
    const progress =
      wave === null ? 'control' : Math.min(now, silentFrom) >= provenAt || device.soaked ? 'proven' : 'busy';
    const outcome = failedAt !== null ? 'failed' : now >= missedAt ? 'silent' : progress;
    const since = outcome === 'failed' ? failedAt : outcome === 'silent' ? silentFrom : -1;
    const during = this.openedAt.findLastIndex((at) => at <= since) + 1;
    const key = ((OUTCOMES.indexOf(outcome) * MOST_WAVES + joined) * MOST_WAVES + during) * MOST_WAVES + (wave ?? 0);
    if (!cell.cohorts.has(key)) cell.cohorts.set(key, { values: cell.values, wave, outcome, during, joined, count: 0 });
    if (device.cohort) device.cohort.count--;
    device.cohort = cell.cohorts.get(key);
    device.cohort.count++;
    device.soaked = progress === 'proven';

    let next = Infinity;
    for (const at of [device.nextFailure, device.faultAt, device.silentUntil, missedAt, provenAt])
      if (at > now && at < next) next = at;
    device.dueAt = Math.ceil(next / this.lookEvery) * this.lookEvery;
    if (!this.agenda.get(device.dueAt)?.push(device)) this.agenda.set(device.dueAt, [device]);
  }

  evidence(now) {
    const { openedAt } = this;
    const [cohorts, controlFaults] = [[], []];
    for (const cell of this.fleet.cells) {
      for (const cohort of cell.cohorts.values()) if (cohort.count > 0) cohorts.push(cohort);
      controlFaults.push(...cell.faults.values());
    }
    return {
      durations: openedAt.map((at, index) => (openedAt[index + 1] ?? now) - at),
      cohorts,
      controlFaults,
      shifts: [],
    };
  }
}
