import { Random } from '../../test/support/random.ts';

// What goes wrong in a fleet with no help from the release, and what a release does. All times are in seconds.
// A pair of numbers is a range, from which each device or each occasion draws its own.

export const [MINUTE, HOUR, DAY] = [60, 3600, 86_400];

/** Background rates are the share of devices that are struck in this time: one soak and one deadline. */
export const PERIOD = 25 * MINUTE;

export const SITES = 10;

/** Each draws its own size. Those that begin at some time do so anywhere in the waves or the watch. */
const NUISANCES = {
  // A failure lasts five minutes on average, and a reboot ends every other one. The release's fault is in the same check.
  failures: (draw) => draw.between(0.005, 0.1),
  // A share of the devices has always failed a check.
  sick: (draw) => draw.between(0.01, 0.3),
  // A check of a share of the devices breaks for good, within an hour.
  breaks: (draw) => ({ share: draw.between(0.02, 0.4), within: HOUR }),
  // After every boot, on any firmware. The default warm-up is five minutes.
  warmUp: (draw) => [MINUTE, draw.between(2, 9) * MINUTE],
  // A share of the boots ends with a check that fails from some time in the first ten minutes until the next.
  upset: (draw) => draw.between(0.005, 0.1),
  // On a share of the boots a part does not come up at all, on any firmware.
  badBoots: (draw) => draw.between(0.02, 0.3),
  outage: (draw) => ({ sites: draw.sites(), lasts: draw.between(3 * MINUTE, 6 * HOUR) }),
  flapping: (draw) => ({
    ...{ sites: draw.sites(), lasts: draw.between(30 * MINUTE, 8 * HOUR), inStep: draw.chance(0.7) },
    ...{ every: draw.between(5 * MINUTE, HOUR), share: draw.between(0.2, 0.7) },
  }),
  // Other software breaks a check on one device after another. It is mended after some hours, or never.
  application: (draw) => ({
    over: draw.between(20 * MINUTE, 8 * HOUR),
    lasts: draw.chance(0.7) ? draw.between(HOUR, 12 * HOUR) : Infinity,
  }),
  sleepers: (draw) => ({ share: draw.between(0.05, 0.4), asleep: [2 * HOUR, 6 * HOUR], awake: 20 * MINUTE }),
  // The devices are switched off, within `spread` of each other. The server may have seen earlier nights, or not.
  nights: (draw) => ({
    ...{ lasts: draw.between(6, 14) * HOUR, spread: draw.between(MINUTE, HOUR) },
    ...{ zones: draw.pick([1, 1, 3]), earlier: draw.pick([0, 3]) },
  }),
  drops: (draw) => ({ share: draw.between(0.003, 0.04), lasts: [draw.between(5 * MINUTE, HOUR), 4 * HOUR] }),
  dark: (draw) => ({ sites: draw.sites(), lasts: draw.between(10 * MINUTE, 6 * HOUR) }),
  slowLinks: (draw) => ({ share: draw.between(0.05, 0.9), takes: [5 * MINUTE, draw.between(20 * MINUTE, 2 * HOUR)] }),
  // The share of the devices that is unplugged for good, in the first six hours.
  unplugged: (draw) => draw.between(0.002, 0.05),
  powerCuts: (draw) => ({ sites: draw.sites(), times: draw.pick([1, 2, 3, 6]), every: draw.between(3, 30) * MINUTE }),
  weakPower: (draw) => ({ share: draw.between(0.005, 0.05), every: [20 * MINUTE, 4 * HOUR] }),
};

class Draw extends Random {
  /** Each doubling is as likely as any other. */
  between(low, high) {
    return low * (high / low) ** this.next();
  }

  /** How many of the sites it strikes. */
  sites() {
    return this.pick([1, 3, 5, SITES, SITES]);
  }
}

/** A fleet of 20 to 10,000 devices, more often small than large, with one to five nuisances. */
export function drawWorld(seed) {
  const draw = new Draw(seed);
  const devices = Math.round(20 * 500 ** (draw.next() ** 3));
  const names = draw.shuffled(Object.keys(NUISANCES)).slice(0, 1 + draw.below(5));
  return { devices, ...Object.fromEntries(names.map((name) => [name, NUISANCES[name](draw)])) };
}

/** A faulty device fails at an uptime of its own: within the soak, unless `after` says otherwise. */
export const RELEASES = {
  good: { share: 0 },
  // The old firmware begins to fail a check within the first hour.
  'cures the old firmware': { share: 0, cures: true },
  'fails on all': { share: 1 },
  'silences all': { share: 1, silences: true },
  'cuts the network': { share: 1, cutsNetwork: true },
  'crash-loops': { share: 1, crashesEvery: [MINUTE, 5 * MINUTE] },
  'crash-loops once accepted': { share: 1, crashesEvery: [MINUTE, 15 * MINUTE], onceAccepted: true },
  'fails on 20%': { share: 0.2 },
  'fails on 5%': { share: 0.05 },
  'fails on 2%': { share: 0.02 },
  'fails on all after six hours': { share: 1, after: 6 * HOUR },
};
