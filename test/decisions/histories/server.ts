import { decide } from '../../../src/decisions/decide.ts';
import { NO_ADVICE } from '../../../src/decisions/advice.ts';
import { newMember } from '../../../src/decisions/orders/member.ts';
import { activeBank, bankOf } from '../../../src/decisions/device/banks.ts';
import { policySchema } from '../../../src/protocol/policy.ts';
import { RELEASE_IDS } from './catalogs.ts';

const ENDED = ['completed', 'reverted', 'cancelled'];

/** As the server reads them: none that has given the device back, and none from before its latest accept. */
function withASay(assignments) {
  const accepted = assignments.findIndex(({ member }) => member.state === 'accepted');
  return assignments
    .slice(0, accepted < 0 ? Infinity : accepted + 1)
    .filter(({ member }) => !['reverted', 'withdrawn'].includes(member.state));
}

/** The server's side for one device: the real planner, around data that is never changed in place. */
export class OneDeviceServer {
  orderIds = 0;

  constructor(model, policy) {
    this.policy = policySchema.parse(policy);
    this.data = { model, record: null, assignment: null, earlier: [], concern: null, started: 0 };
  }

  get rollout() {
    return this.data.assignment?.rollout;
  }

  get member() {
    return this.data.assignment?.member;
  }

  get states() {
    return [this.data.assignment, ...this.data.earlier].map((one) => one?.member.state).join();
  }

  checkIn(report, now, reachability) {
    const { model, record, assignment, earlier } = this.data;
    const decision = decide(report, {
      model,
      record,
      assignments: withASay(assignment ? [assignment, ...earlier] : []),
      pinned: false,
      metricRules: [],
      now,
      reachability,
      newOrderId: () => `order ${++this.orderIds}`,
    });
    const concern = decision.observed.late ? this.data.concern : decision.concern;
    const updated = (one) => (one && one === decision.assignment ? { ...one, member: decision.member } : one);
    this.data = {
      ...this.data,
      record: decision.record,
      concern,
      assignment: updated(assignment),
      earlier: earlier.map(updated),
      answering: updated(decision.assignment),
    };
    return decision;
  }

  /** What the rollout's job does for a device whose wave is open, and passes, or that it finds on its release. */
  openGates() {
    const { record } = this.data;
    const isStray = this.member?.state === 'withdrawn' && activeBank(record.banks).releaseId === this.rollout.releaseId;
    if (isStray && this.rollout.state !== 'cancelled' && this.member.wayBackId !== this.rollout.releaseId)
      this.update({}, { state: 'soaking', attempts: 1 });
    const opened = (one) => {
      const state = { pending: 'offered', soaked: 'accepting' }[one?.member.state];
      const isOpen = state && ['running', 'completed'].includes(one.rollout.state);
      return isOpen ? { ...one, member: { ...one.member, state } } : one;
    };
    this.data = { ...this.data, assignment: opened(this.data.assignment), earlier: this.data.earlier.map(opened) };
  }

  /** The board has gone back for a symptom, and must stay well for a time. */
  isWatchingIt(now) {
    const { inquiry } = this.member ?? {};
    return inquiry?.stage === 'returning' && inquiry.since !== null && now - inquiry.since < 2 * inquiry.holdMs;
  }

  sendProbe() {
    const { state, inquiry } = this.member ?? {};
    const ready = state === 'accepted' && inquiry?.stage === 'ill' && inquiry.canProbe;
    if (ready && ['running', 'paused', 'completed'].includes(this.rollout.state))
      this.update({}, { state: 'rolling-back' });
  }

  startNext(withFallback) {
    const { record, started } = this.data;
    if (!record || started === RELEASE_IDS.length || (this.rollout && !ENDED.includes(this.rollout.state)))
      return false;
    const fallbackId = withFallback && started > 0 ? RELEASE_IDS[0] : null;
    const rollout = {
      state: 'running',
      policy: this.policy,
      releaseId: RELEASE_IDS[started],
      fallbackId,
      floorApproved: false,
      watchUntil: null,
      advice: NO_ADVICE,
    };
    const own =
      record.status.state === 'in-trial' ? bankOf(record.banks, record.banks.previous) : activeBank(record.banks);
    this.data = {
      ...this.data,
      started: started + 1,
      earlier: this.rollout ? [this.data.assignment, ...this.data.earlier] : [],
      assignment: { rollout, member: { ...newMember(own.releaseId), state: 'offered' } },
    };
    return true;
  }

  move(from, state) {
    if (!from.includes(this.rollout?.state)) return;
    const untouched =
      ['reverting', 'cancelled'].includes(state) &&
      ['pending', 'offered'].includes(this.member.state) &&
      this.member.attempts === 0;
    this.update({ state }, untouched ? { state: 'withdrawn' } : {});
    if (state !== 'reverting') return;
    const { model } = this.data;
    const { releaseId } = this.rollout;
    const releases = new Map(model.releases).set(releaseId, { ...model.releases.get(releaseId), blocked: true });
    this.data = { ...this.data, model: { ...model, releases } };
  }

  update(rollout, member) {
    this.data = {
      ...this.data,
      assignment: { rollout: { ...this.rollout, ...rollout }, member: { ...this.member, ...member } },
    };
  }
}
