import { PATIENCE } from '../../src/decisions/device/rhythm.ts';
import { newMember } from '../../src/decisions/orders/member.ts';
import { dueFrom } from '../../src/decisions/waves/due.ts';
import { acceptsUpTo } from '../../src/decisions/waves/progress.ts';
import { RECURRENT_EPISODES } from '../../src/decisions/verdicts/evidence.ts';
import { warmUpSeconds } from '../../src/protocol/policy.ts';
import { offlineAfter } from './census.ts';

const UNSETTLED = ['offered', 'installing', 'soaking', 'soaked', 'accepting', 'reverting'];

/** What the server's worker does to a rollout's devices in SQL: deadlines, probes, and the three gates. */
export class Gates {
  admitted = [];

  constructor(fleet, rollout, sizes) {
    Object.assign(this, { rollout, sizes, policy: rollout.policy, offlineAfter: offlineAfter(fleet) });
    const cells = new Map();
    for (const device of fleet.devices) {
      const key = JSON.stringify(device.values);
      if (!cells.has(key)) cells.set(key, { values: device.values, waiting: [], chosen: [] });
      cells.get(key).waiting.push(device);
      device.cell = cells.get(key);
    }
    this.cells = [...cells.values()];
  }

  move(device, state, now) {
    Object.assign(device, {
      member: { ...device.member, state },
      since: now,
      overdue: false,
      restsUntil: 0,
      changed: true,
    });
  }

  expireSteps(now) {
    const { soakSeconds, deadlineSeconds } = this.policy;
    const grace = { offered: 0, installing: 0, accepting: 0, reverting: 0, 'rolling-back': 0 };
    grace.soaking = soakSeconds + warmUpSeconds(this.policy);
    for (const device of this.admitted) {
      const { member, since, rhythm, overdue, cell } = device;
      const { stage, holdMs } = member.inquiry ?? {};
      const watched = stage === 'returning' || stage === 'retrying' ? holdMs / 1000 : 0;
      const late =
        now - since - watched - grace[member.state] > Math.max(deadlineSeconds, (PATIENCE * rhythm.usualMs) / 1000);
      if (!late || overdue) continue;
      if (member.state === 'offered') this.move(device, 'pending', now);
      Object.assign(device, { overdue: true, changed: true });
      if (device.member.state !== 'pending' || member.attempts > 0) continue;
      Object.assign(device, { wave: null, member: null });
      cell.waiting.push(...cell.chosen.splice(cell.chosen.indexOf(device), 1));
    }
    this.admitted = this.admitted.filter(({ member }) => member);
  }

  mayPass(device, now) {
    const online = now - device.lastSeenAt < this.offlineAfter && (!device.overdue || device.lastSeenAt > device.since);
    return online && (device.member?.inquiry?.probe || this.isClear(device));
  }

  isClear({ values }) {
    return !this.rollout.advice.outages.some(({ site }) => site === null || site === values.site);
  }

  survey({ wave, passedWave, state }, passedAt, now, oneMore = false) {
    const survey = { offered: 0, retries: [], unsettled: 0, probing: false, fresh: [] };
    for (const device of this.admitted) {
      const { member, overdue, admittedAt } = device;
      survey.offered += Number(member.state === 'offered' && member.attempts === 0);
      survey.unsettled += Number(!overdue && admittedAt <= (passedAt ?? now) && UNSETTLED.includes(member.state));
      survey.probing ||= !overdue && member.state === 'rolling-back' && member.inquiry.stage === 'returning';
      if (member.state === 'pending' && this.mayPass(device, now)) survey.retries.push(device);
    }
    survey.retries = survey.retries.filter(({ member }) => !(survey.probing && member.inquiry?.probe));
    const isLast = wave === this.sizes.length;
    const size = oneMore ? this.admitted.length + 1 : this.sizes[wave - 1];
    const hasRoom = isLast || oneMore || (passedWave < wave && this.admitted.length < size);
    survey.available = Number(this.cells.some(({ waiting }) => waiting.some((device) => this.mayPass(device, now))));
    const available = this.cells.map(({ waiting }) =>
      hasRoom ? waiting.filter((device) => this.mayPass(device, now)) : [],
    );
    const cells = this.cells.map(({ values, chosen }, index) => ({
      ...{ values, available: available[index].length, chosen: chosen.length, risked: chosen.length, failed: 0 },
      proven: available.some(({ length }) => length)
        ? chosen.filter(({ member }) => member.soaked && !member.failure).length
        : 0,
    }));
    const opening = { policy: this.policy, size: isLast ? null : size, hasPassed: passedWave > 0 };
    const due = hasRoom ? dueFrom(cells, { ...opening, completed: state === 'completed' }) : [];
    const isSlow = ({ rhythm }) => Number(rhythm.usualMs > this.policy.deadlineSeconds * 1000);
    // Devices were dealt to their cells at random, so among those that were seen last, the first are as good as any.
    survey.fresh = due.flatMap((count, cell) =>
      count > 0
        ? available[cell].sort((a, b) => isSlow(a) - isSlow(b) || b.lastSeenAt - a.lastSeenAt).slice(0, count)
        : [],
    );
    return survey;
  }

  sendProbes(suspicions, now) {
    for (const { symptom, wanted } of suspicions.filter((suspicion) => suspicion.wanted > 0)) {
      const isReady = ({ member: { state, failure, inquiry } }) =>
        state === 'accepted' &&
        failure &&
        inquiry?.symptom === symptom &&
        inquiry.stage === 'ill' &&
        inquiry.canProbe &&
        (inquiry.lasting || inquiry.episodes >= RECURRENT_EPISODES);
      const ready = this.admitted.filter(isReady).sort((a, b) => b.lastSeenAt - a.lastSeenAt);
      for (const device of ready.slice(0, wanted)) this.move(device, 'rolling-back', now);
    }
  }

  admit(position, { retries, fresh }, withNewDevices, now) {
    const upTo = acceptsUpTo(position, this.policy, this.sizes.length);
    const soaked = this.admitted.filter(
      (device) => device.member.state === 'soaked' && device.wave <= upTo && this.isClear(device),
    );
    for (const device of soaked) this.move(device, 'accepting', now);
    for (const device of retries) this.move(device, 'offered', now);
    const added = withNewDevices ? fresh : [];
    for (const device of added) {
      Object.assign(device, { member: newMember('old'), wave: position.wave, admittedAt: now });
      this.move(device, 'offered', now);
      device.cell.chosen.push(device);
      this.admitted.push(device);
    }
    if (added.length > 0) for (const cell of this.cells) cell.waiting = cell.waiting.filter(({ member }) => !member);
  }
}
