import { Random } from '../../test/support/random.ts';

export const MINUTE = 60;
const SITES = 10;
const REVISIONS = [
  ['A', 0.6],
  ['B', 0.3],
  ['C', 0.1],
];
const SILENCE_LASTS = [60 * MINUTE, 240 * MINUTE];
const OUTAGE = { share: 0.3, lasts: 120 * MINUTE };

/**
 * Devices in virtual time. Background trouble strikes any device at any time, updated or not, at the given share in
 * every `period`. A release's own fault shows at some moment of the soak.
 */
export class VirtualFleet {
  constructor(seed, { devices, backgroundFailures, backgroundSilence, period }) {
    const random = (this.random = new Random(seed));
    const meanGap = (share) => -period / Math.log(1 - share);
    [this.failureGap, this.silenceGap] = [meanGap(backgroundFailures), meanGap(backgroundSilence)].map(Math.abs);
    this.cells = Array.from({ length: SITES }, (_, site) =>
      REVISIONS.map(([hardwareRevision]) => ({
        site,
        values: { site: `site ${site}`, hardwareRevision },
        devices: [],
      })),
    ).flat();
    for (let made = 0; made < devices; made++) {
      let draw = random.next();
      const revision = Math.max(
        REVISIONS.findIndex(([, share]) => (draw -= share) < 0),
        0,
      );
      const cell = this.cells[random.below(SITES) * REVISIONS.length + revision];
      const device = {
        cell,
        wave: null,
        joined: 0,
        updatedAt: Infinity,
        soaked: false,
        failedAt: null,
        faultAt: Infinity,
        faultedIn: 0,
        nextFailure: random.exponential(this.failureGap),
        silentFrom: 0,
        silentUntil: 0,
        cohort: null,
        dueAt: 0,
      };
      this.scheduleSilence(device, 0);
      cell.devices.push(device);
    }
  }

  scheduleSilence(device, after) {
    device.silentFrom = after + this.random.exponential(this.silenceGap);
    device.silentUntil =
      device.silentFrom + SILENCE_LASTS[0] + this.random.next() * (SILENCE_LASTS[1] - SILENCE_LASTS[0]);
  }

  /** Whole sites go dark. Returns their devices. */
  beginOutage(at) {
    const sites = this.random.shuffled(Array.from({ length: SITES }, (_, site) => site)).slice(0, OUTAGE.share * SITES);
    const dark = this.cells.filter(({ site }) => sites.includes(site)).flatMap(({ devices }) => devices);
    for (const device of dark) {
      const already = device.silentFrom <= at;
      device.silentUntil = Math.max(already ? device.silentUntil : 0, at + OUTAGE.lasts);
      if (!already) device.silentFrom = at;
    }
    return dark;
  }

  update(device, wave, now, release, soak) {
    device.wave = wave;
    device.updatedAt = now;
    if (!this.random.chance(release.share)) return;
    if (release.silences) Object.assign(device, { silentFrom: now, silentUntil: Infinity });
    else device.faultAt = now + this.random.next() * soak;
  }

  /** Brings a device up to now, and returns whether it failed as a control. A silent device's failure is never heard of. */
  advance(device, now, wave) {
    let heard = false;
    for (; device.nextFailure <= now; device.nextFailure += this.random.exponential(this.failureGap)) {
      heard ||= device.nextFailure < device.silentFrom || device.nextFailure >= device.silentUntil;
    }
    if (device.silentUntil <= now) {
      device.joined = wave;
      this.scheduleSilence(device, now);
    }
    if (device.wave !== null && (heard || device.faultAt <= Math.min(now, device.silentFrom)))
      device.failedAt ??= now - 1;
    return heard && device.wave === null;
  }
}
