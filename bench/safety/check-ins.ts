import { decide, isAtRest } from '../../src/decisions/decide.ts';
import { onsetsIn } from '../../src/decisions/device/onsets.ts';
import { nextRhythm } from '../../src/decisions/device/rhythm.ts';
import { confirmWithinSeconds } from '../../src/protocol/policy.ts';
import { afterOrder, FACTORY, MODEL, PLAIN_BOARD } from './board.ts';
import { checksOf } from './fleet.ts';

/** The share of the time between two reports that a boot takes. */
const BOOT_TAKES = 0.4;

/** Plays each device's agent, and passes its reports through the server's own decisions. */
export class CheckIns {
  constructor(fleet, rollout, census) {
    Object.assign(this, { fleet, rollout, census });
    for (const device of fleet.devices) {
      Object.assign(device, { firmware: FACTORY, staged: undefined, download: null, account: null, record: null });
      Object.assign(device, {
        failing: 0,
        steadySince: 0,
        restsUntil: 0,
        member: null,
        wave: null,
        since: 0,
        overdue: false,
        admittedAt: 0,
      });
    }
  }

  /** Every device that can be heard reports once. `now` is in seconds. */
  round(now) {
    const { fleet } = this;
    const { tick } = fleet;
    for (const device of fleet.devices) {
      const condition = fleet.conditionOf(device, now);
      for (let at; (at = fleet.rebootBy(device, condition, now)) !== null;) this.reboot(device, at);
      if (condition === 'unreachable') this.followInstruction(device, now);
      if (condition !== 'heard') continue;
      if (device.download) {
        if (now >= device.download.endsAt) this.install(device, now);
        continue;
      }
      const gap = now - device.lastSeenAt;
      if (gap > tick || device.rhythm.usualMs > tick * 1000)
        device.rhythm = nextRhythm(device.rhythm, gap * 1000, now * 1000);
      const failing = fleet.failing(device, now);
      // As on the server, a report that is known to call for nothing is not planned again.
      if (failing !== device.failing || !(now < device.restsUntil)) this.plan(device, failing, now);
      device.lastSeenAt = now;
    }
  }

  reboot(device, at, order = device.staged) {
    const firmware = afterOrder(device.firmware, order);
    Object.assign(device, { firmware, staged: undefined, download: null, restsUntil: 0 });
    this.fleet.booted(device, { runs: firmware.runs, onTrial: firmware.trial }, at);
  }

  install(device, now) {
    const { order } = device.download;
    const member = { ...device.member, download: { files: [], reboot: order.reboot } };
    Object.assign(device, { member, lastSeenAt: now, since: now, overdue: false, changed: true });
    this.reboot(device, now + BOOT_TAKES * this.fleet.tick, order);
  }

  followInstruction(device, now) {
    const { firmware, lastSeenAt, bootedAt } = device;
    const silentSeconds = now - Math.max(lastSeenAt, bootedAt);
    if (!firmware.trial || firmware.runs !== 'new' || silentSeconds < confirmWithinSeconds(this.rollout.policy)) return;
    const subject = { releaseId: 'new', bank: firmware.active };
    device.account = { id: String(now), subject, actions: ['revert'], silentSeconds };
    this.reboot(device, now + BOOT_TAKES * this.fleet.tick, { kind: 'revert' });
  }

  plan(device, failing, now) {
    const { record, member, account, firmware, boots, bootedAt } = device;
    const health = { checks: checksOf(failing), metrics: {} };
    const report = { firmware, bootId: String(boots), uptimeSeconds: now - bootedAt, staged: [], health };
    // An agent that has gone back tries at once. Here that is within a tick.
    if (account)
      report.failsafe = {
        holding: false,
        account: { ...account, silentAfterSeconds: Math.max(now - bootedAt - this.fleet.tick, 0) },
      };
    const decision = this.sharedFirstSight(device, failing, report, now) ?? this.decide(device, report, now);
    for (const symptom of onsetsIn(record, decision.observed, now * 1000)) this.census.noteOnset(device, symptom, now);
    if (failing !== device.failing || record?.boot.id !== report.bootId) device.steadySince = now;
    Object.assign(device, { failing, record: decision.record, account: null, changed: true });
    if (member && !isSameStep(decision.member, member)) Object.assign(device, { since: now, overdue: false });
    device.member = decision.member;
    device.restsUntil = this.restOf(decision, failing, now - device.steadySince);
    this.carryOut(device, decision.order ?? undefined, now);
  }

  carryOut(device, order, now) {
    if (order?.reboot !== 'now') device.staged = order;
    else if (order.kind !== 'update') this.reboot(device, now + BOOT_TAKES * this.fleet.tick, order);
    else {
      device.download = { order, endsAt: now + device.downloadTakes };
      if (device.downloadTakes === 0) this.install(device, now);
    }
  }

  /** Records are never changed in place, so devices whose first reports are alike can share one. */
  sharedFirstSight(device, failing, report, now) {
    if (device.record || device.member) return null;
    this.firstSights ??= new Map();
    const key = `${failing} ${now} ${report.bootId} ${report.uptimeSeconds}`;
    if (!this.firstSights.has(key)) this.firstSights.set(key, this.decide(device, report, now));
    return this.firstSights.get(key);
  }

  decide(device, report, now) {
    const { record, member, values } = device;
    return decide(report, {
      model: MODEL,
      boardKind: PLAIN_BOARD,
      record,
      assignments: member ? [{ rollout: this.rollout, member }] : [],
      pinned: false,
      values,
      metricRules: [],
      reachability: report.failsafe && { serverWasAway: false, othersWereHeard: this.wereOthersHeard(device, now) },
      now: now * 1000,
      newOrderId: () => String(now),
    });
  }

  /** As `reachabilityDuring` asks it of the database. */
  wereOthersHeard(device, now) {
    const [began, lastedMs] = [device.lastSeenAt * 1000, (now - device.lastSeenAt) * 1000];
    return this.fleet.devices.some(
      ({ lastSeenAt, rhythm: { usualMs, lapseMs, lapseEndedAt } }) =>
        lastSeenAt * 1000 > began + lastedMs / 2 &&
        usualMs < lastedMs / 6 &&
        (lapseEndedAt < began || lapseMs < lastedMs / 3),
    );
  }

  /** A device has nothing to say while it waits for a gate or for advice, or for its soak to end. */
  restOf(decision, failing, steadyFor) {
    const { member, order } = decision;
    const { policy } = this.rollout;
    if (isAtRest(decision)) return Infinity;
    if (order || policy.extraRestart) return 0;
    const { stage = 'passed', since = null, symptom = '', stayed } = member.inquiry ?? {};
    const isTimed = since !== null || symptom.startsWith(' ') || !failing;
    if ((stage !== 'passed' || stayed) && isTimed) return 0;
    if (
      failing &&
      steadyFor < 4 * policy.deadlineSeconds &&
      member.soak?.excused.length !== decision.record.health.failing.length
    )
      return 0;
    if (member.state !== 'soaking') return Infinity;
    return member.soak.wellSince === null ? Infinity : member.soak.wellSince / 1000 + policy.soakSeconds;
  }
}

const isSameStep = (a, b) =>
  a.state === b.state &&
  a.attempts === b.attempts &&
  a.soak?.wellSince === b.soak?.wellSince &&
  a.inquiry?.stage === b.inquiry?.stage &&
  a.inquiry?.since === b.inquiry?.since;
