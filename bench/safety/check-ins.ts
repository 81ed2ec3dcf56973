import { decide, isAtRest } from '../../src/decisions/decide.ts';
import { onsetsIn } from '../../src/decisions/device/onsets.ts';
import { nextRhythm } from '../../src/decisions/device/rhythm.ts';
import { confirmWithinSeconds } from '../../src/protocol/policy.ts';
import { MODEL, PLAIN_BOARD } from './board.ts';
import { TICK } from './fleet.ts';

/** Passes the reports of a fleet through the server's own decisions. */
export class CheckIns {
  constructor(fleet, rollout, census) {
    Object.assign(this, { fleet, rollout, census });
  }

  /** Every device that can be heard reports once. `now` is in seconds. */
  round(now) {
    const { fleet } = this;
    for (const device of fleet.devices) {
      if (!fleet.isHeard(device, now)) {
        this.followInstruction(device, now);
        continue;
      }
      const gap = now - device.lastSeenAt;
      if (gap > TICK || device.rhythm.usualMs > TICK * 1000)
        device.rhythm = nextRhythm(device.rhythm, gap * 1000, now * 1000);
      device.lastSeenAt = now;
      const failing = fleet.failing(device, now);
      // As on the server, a report that is known to call for nothing is not planned again.
      if (failing !== device.failing || !(now < device.restsUntil)) this.plan(device, failing, now);
    }
  }

  followInstruction(device, now) {
    const cutOff = this.fleet.release.cutsNetwork && this.fleet.isFaulty(device) && now < device.away[0];
    const silentSeconds = now - device.bootedAt;
    if (!cutOff || silentSeconds < confirmWithinSeconds(this.rollout.policy)) return;
    const subject = { releaseId: 'new', bank: device.firmware.active };
    device.account = { id: String(now), subject, actions: ['revert'], silentSeconds, silentAfterSeconds: 0 };
    this.fleet.reboot(device, { kind: 'revert' }, now);
  }

  plan(device, failing, now) {
    const { record = null, member, account } = device;
    const report = this.fleet.reportOf(device, failing, now);
    if (account) report.failsafe = { holding: false, account };
    const decision = this.sharedFirstSight(device, failing, report, now) ?? this.decide(device, report, now);
    for (const symptom of onsetsIn(record, decision.observed, now * 1000)) this.census.noteOnset(device, symptom);
    Object.assign(device, { failing, record: decision.record, account: null });
    if (member && decision.member.state !== member.state) Object.assign(device, { since: now, overdue: false });
    if (member) Object.assign(device, { member: decision.member, changed: true });
    device.restsUntil = this.restOf(decision, failing);
    if (decision.order?.reboot === 'now') this.fleet.reboot(device, decision.order, now);
  }

  /** Records are never changed in place, so devices whose first reports are alike can share one. */
  sharedFirstSight(device, failing, report, now) {
    if (device.record || device.member) return null;
    this.firstSights ??= new Map();
    const key = `${failing} ${now}`;
    if (!this.firstSights.has(key)) this.firstSights.set(key, this.decide(device, report, now));
    return this.firstSights.get(key);
  }

  decide({ record = null, member, values }, report, now) {
    return decide(report, {
      model: MODEL,
      boardKind: PLAIN_BOARD,
      record,
      assignments: member ? [{ rollout: this.rollout, member }] : [],
      pinned: false,
      values,
      metricRules: [],
      reachability: { serverWasAway: false, othersWereHeard: true },
      now: now * 1000,
      newOrderId: () => String(now),
    });
  }

  /** A healthy device in trial has nothing to say until its soak is over, or a gate lets it through. */
  restOf(decision, failing) {
    const { member, order } = decision;
    if (isAtRest(decision)) return Infinity;
    if (order || failing || member?.inquiry || this.rollout.policy.extraRestart) return 0;
    if (member?.state === 'soaked') return Infinity;
    return member?.state === 'soaking' ? member.soak.wellSince / 1000 + this.rollout.policy.soakSeconds : 0;
  }
}
