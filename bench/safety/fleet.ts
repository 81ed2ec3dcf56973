import { nextRhythm, UNKNOWN_RHYTHM } from '../../src/decisions/device/rhythm.ts';
import { Random } from '../../test/support/random.ts';
import { DAY, HOUR, MINUTE, PERIOD, SITES } from './worlds.ts';

/** The rollout begins after three days, in which the server has learnt each device's rhythm. */
export const START = 3 * DAY;

const REVISIONS = ['A', 'A', 'A', 'A', 'A', 'A', 'B', 'B', 'B', 'C'];
const FAILURE_LASTS = 5 * MINUTE;
const CHECKS = ['backend', 'modem', 'sensor', 'service', 'application', 'certificate'];
const TIMED = ['breaks', 'outage', 'flapping', 'application', 'nights', 'dark', 'powerCuts'];

/**
 * What happens to each device in a world, in virtual time. It knows nothing of the judge, nor of how a board keeps its
 * firmware: whoever plays the rollout tells it of each boot.
 */
export class Fleet {
  /** Devices report, and the judge looks, every `tick`. A nuisance begins within `expectedSeconds`, or at `world.begins`. */
  constructor(seed, world, release, { soakSeconds }, expectedSeconds) {
    const random = new Random(seed);
    Object.assign(this, { random, world, release, soakSeconds, tick: world.tick ?? 150 });
    const someTime = (seconds) => START + random.next() * seconds + (world.begins ? Infinity : 0);
    this.began = {
      expiry: someTime(HOUR),
      ...Object.fromEntries(TIMED.map((name) => [name, someTime(expectedSeconds)])),
    };
    this.devices = Array.from({ length: world.devices }, (_, number) => this.build(number));
  }

  between([low, high]) {
    return low + this.random.next() * (high - low);
  }

  after(now, share) {
    return share ? now + this.random.exponential(-PERIOD / Math.log(1 - share)) : Infinity;
  }

  build(number) {
    const { random, world, release } = this;
    const [site, revision] = [random.below(world.sites ?? SITES), random.pick(REVISIONS)];
    const isFaulty = random.chance(release.share) && revision === (release.revision ?? revision);
    const has = (nuisance) => nuisance?.devices > number || random.chance(nuisance?.share ?? 0);
    const device = {
      ...{ site, values: { site: `s${site}`, hardwareRevision: revision } },
      // Its place among the others, wherever a nuisance strikes one device after another.
      turn: random.next(),
      sick: random.chance(world.sick ?? 0),
      breaks: has(world.breaks),
      sleeps: has(world.sleepers),
      downloadTakes: has(world.slowLinks) ? this.between(world.slowLinks.takes) : 0,
      losesPowerEvery: has(world.weakPower) ? this.between(world.weakPower.every) : 0,
      unpluggedAt: random.chance(world.unplugged ?? 0) ? START + random.next() * 6 * HOUR : Infinity,
      faultAfter: isFaulty ? (release.after ?? random.next() * this.soakSeconds) : Infinity,
      crashesEvery: release.crashesEvery ? this.between(release.crashesEvery) : 0,
      nextFailure: this.after(START - HOUR, world.failures),
      ...{ runs: 'old', onTrial: false, faulty: false, exposed: false, boots: 0, bootedAt: 0, wasOff: false },
      ...{ failingUntil: 0, warmAt: 0, upsetAt: Infinity, crashAt: Infinity, away: [0, 0] },
      ...{ lastSeenAt: START - this.tick, rhythm: { ...UNKNOWN_RHYTHM, usualMs: this.tick * 1000 } },
    };
    if (random.chance(world.badBoots ?? 0)) device.warmAt = Infinity;
    this.planCrash(device, START);
    return this.withPast(device);
  }

  withPast(device) {
    const learn = (from, until) => {
      if (until > START) device.lastSeenAt = Math.min(from, device.lastSeenAt);
      else device.rhythm = nextRhythm(device.rhythm, (until - from) * 1000, until * 1000);
    };
    const { earlier = 0, lasts } = this.world.nights ?? {};
    for (let from = this.duskOf(device) - earlier * DAY; from < START; from += DAY) learn(from, from + lasts);
    this.planAbsence(device, device.sleeps ? this.random.next() * 6 * HOUR : START - 6 * HOUR);
    while (device.away[0] < START) {
      learn(...device.away);
      if (device.away[1] > START) break;
      this.planAbsence(device, device.away[1]);
    }
    return device;
  }

  planAbsence(device, now) {
    const { sleepers, drops } = this.world;
    const from = device.sleeps ? now + sleepers.awake : this.after(now, drops?.share);
    device.away = [from, from === Infinity ? from : from + this.between(device.sleeps ? sleepers.asleep : drops.lasts)];
  }

  planCrash(device, now) {
    const every = (device.faulty && device.crashesEvery) || device.losesPowerEvery;
    device.crashAt = every ? now + this.random.exponential(every) : Infinity;
  }

  /** For a world whose nuisances wait for the rollout to reach some point. */
  advance(now) {
    if (this.began.expiry < Infinity || !this.world.begins(this.devices)) return;
    for (const name in this.began) this.began[name] = now;
    const victims = this.devices.filter(({ exposed }) => exposed).slice(0, this.world.unpluggedCanaries ?? 0);
    for (const device of victims) device.unpluggedAt = now;
  }

  strikes(name, device, now) {
    const nuisance = this.world[name];
    return (
      nuisance !== undefined &&
      device.site < nuisance.sites &&
      now >= this.began[name] &&
      now < this.began[name] + nuisance.lasts
    );
  }

  duskOf({ site, turn }) {
    const { nights } = this.world;
    return nights ? this.began.nights + turn * nights.spread + ((site % nights.zones) * DAY) / nights.zones : Infinity;
  }

  /** `off` and `asleep` do nothing at all. `unreachable` runs, and cannot reach the server. */
  conditionOf(device, now) {
    if (now >= device.away[1]) this.planAbsence(device, now);
    const { nights } = this.world;
    const sinceDusk = nights ? now - this.duskOf(device) + nights.earlier * DAY : -1;
    if (now >= device.unpluggedAt || (device.faulty && this.release.silences)) return 'off';
    if (sinceDusk >= 0 && sinceDusk % DAY < nights.lasts) return 'off';
    if (now >= device.away[0]) return device.sleeps ? 'asleep' : 'unreachable';
    return this.strikes('dark', device, now) || (device.faulty && this.release.cutsNetwork) ? 'unreachable' : 'heard';
  }

  /** When it next reboots unasked, if that is by now. */
  rebootBy(device, condition, now) {
    const { wasOff } = device;
    device.wasOff = condition === 'off';
    if (device.wasOff) return null;
    if (wasOff) return now;
    if (device.crashAt <= now) return device.crashAt;
    const { powerCuts } = this.world;
    if (!powerCuts || device.site >= powerCuts.sites) return null;
    const cut = Math.min(Math.floor((now - this.began.powerCuts) / powerCuts.every), powerCuts.times - 1);
    const at = this.began.powerCuts + cut * powerCuts.every;
    return cut >= 0 && at > device.bootedAt ? at : null;
  }

  booted(device, { runs, onTrial }, at) {
    const { random, world, release } = this;
    const isArmed = runs === 'new' && device.faultAfter < Infinity && !(release.onceAccepted && onTrial);
    Object.assign(device, {
      runs,
      onTrial,
      bootedAt: at,
      boots: device.boots + 1,
      exposed: device.exposed || runs === 'new',
    });
    device.faulty = isArmed && random.chance(release.ofBoots ?? 1);
    device.warmAt = world.warmUp ? at + this.between(world.warmUp) : 0;
    if (random.chance(world.badBoots ?? 0)) device.warmAt = Infinity;
    device.upsetAt = random.chance(world.upset ?? 0) ? at + random.next() * 10 * MINUTE : Infinity;
    if (device.failingUntil > at && random.chance(0.5)) device.failingUntil = 0;
    this.planCrash(device, at);
  }

  /** The checks that fail now, as one bit for each. */
  failing(device, now) {
    const { world, began, tick, release } = this;
    for (; device.nextFailure <= now; device.nextFailure = this.after(device.nextFailure, world.failures)) {
      // The rate is that of failures which a report shows, so each lasts at least from one report to the next.
      const lasts = tick + this.random.exponential(FAILURE_LASTS - tick);
      device.failingUntil = Math.max(device.failingUntil, device.nextFailure + lasts);
    }
    const { flapping, application } = world;
    const flaps =
      this.strikes('flapping', device, now) &&
      ((now - began.flapping) / flapping.every + (flapping.inStep ? 0 : device.turn)) % 1 < flapping.share;
    const ofRelease = device.faulty && !device.crashesEvery && now - device.bootedAt >= device.faultAfter;
    const sinceUpdate = application ? now - began.application - device.turn * application.over : -1;
    return (
      (flaps || this.strikes('outage', device, now)) |
      ((now < device.warmAt) << 1) |
      ((device.sick || (device.breaks && now >= began.breaks + device.turn * world.breaks.within)) << 2) |
      ((ofRelease || now < device.failingUntil || now >= device.upsetAt) << 3) |
      ((sinceUpdate >= 0 && sinceUpdate < application.lasts) << 4) |
      ((release.cures === true && device.runs === 'old' && now >= began.expiry) << 5)
    );
  }

  /** Read from the devices, not from the server. */
  flash() {
    const tally = {};
    for (const { runs, onTrial } of this.devices) {
      const name = onTrial ? `${runs} in trial` : runs;
      tally[name] = (tally[name] ?? 0) + 1;
    }
    return tally;
  }
}

export const checksOf = (failing) => Object.fromEntries(CHECKS.map((name, bit) => [name, !(failing & (1 << bit))]));
