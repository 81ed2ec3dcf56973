import { decide } from '../../../src/decisions/decide.ts';
import { newMember, NO_ADVICE } from '../../../src/decisions/orders/member.ts';
import { activeBank, bankOf } from '../../../src/decisions/device/banks.ts';
import { policySchema } from '../../../src/protocol/policy.ts';
import { RELEASE_IDS } from './catalogs.ts';

const ENDED = ['completed', 'reverted', 'cancelled'];

/** The server's side for one device: the real planner, around data that is never changed in place. */
export class OneDeviceServer {
  orderIds = 0;

  constructor(model, policy) {
    this.policy = policySchema.parse(policy);
    this.data = { model, record: null, assignment: null, concern: null, started: 0 };
  }

  get rollout() {
    return this.data.assignment?.rollout;
  }

  get member() {
    return this.data.assignment?.member;
  }

  checkIn(report, now, reachability) {
    const { model, record, assignment } = this.data;
    const decision = decide(report, {
      model,
      record,
      assignments: assignment ? [assignment] : [],
      pinned: false,
      metricRules: [],
      now,
      reachability,
      newOrderId: () => `order ${++this.orderIds}`,
    });
    const concern = decision.observed.late ? this.data.concern : decision.concern;
    this.data = {
      ...this.data,
      record: decision.record,
      concern,
      assignment: assignment && { ...assignment, member: decision.member },
    };
    return decision;
  }

  /** What the rollout's job does for a device whose wave is open, and passes. */
  openGates() {
    if (!['running', 'completed'].includes(this.rollout?.state)) return;
    const state = { pending: 'offered', soaked: 'accepting' }[this.member.state];
    if (state) this.update({}, { state });
  }

  sendProbe() {
    const { state, inquiry } = this.member ?? {};
    const ready = state === 'accepted' && inquiry?.stage === 'ill' && inquiry.canProbe;
    if (ready && ['running', 'paused', 'completed'].includes(this.rollout.state))
      this.update({}, { state: 'rolling-back' });
  }

  startNext(withFallback) {
    const { record, started } = this.data;
    if (!record || started === RELEASE_IDS.length || (this.rollout && !ENDED.includes(this.rollout.state))) return;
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
      assignment: { rollout, member: { ...newMember(own.releaseId), state: 'offered' } },
    };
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
