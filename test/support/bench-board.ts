import { randomUUID } from 'node:crypto';
import { sha256Hex } from '../../src/formats/byte-source.ts';
import { acceptFile, REVERT_FILE } from '../../src/decisions/boards/fwu/control-files.ts';
import { decide } from '../../src/decisions/decide.ts';
import { NO_ADVICE } from '../../src/decisions/advice.ts';
import { newMember } from '../../src/decisions/orders/member.ts';
import { policySchema } from '../../src/protocol/policy.ts';
import { Board } from '../../src/simulator/board/board.ts';
import { DEFAULT_SPEC } from '../../src/simulator/board/spec.ts';
import { factoryStorage } from '../../src/simulator/board/storage.ts';
import { IMAGE_TYPES, RECORDED } from './fixtures.ts';

const FW_VERSIONS = { a: 10, b: 11 };

/** The bytes of every file that an order can name. */
export const FILES = new Map(
  [...RECORDED.a.files, ...RECORDED.b.files, REVERT_FILE, ...IMAGE_TYPES.map(acceptFile)].map(({ bytes }) => [
    sha256Hex(bytes),
    bytes,
  ]),
);

/** The planner's model for a board, with the recorded releases "a" and "b". */
export function modelOf({ banks, trialLimit, uboot, updateBankRule }) {
  const releases = Object.entries(RECORDED).map(([id, { files }]) => ({
    ...{ id, version: id, trial: true, blocked: false, trusted: true, fwVersions: [FW_VERSIONS[id], FW_VERSIONS[id]] },
    files: files.map(({ name, bytes }) => ({ name, sha256: sha256Hex(bytes), size: bytes.length })),
  }));
  return {
    kind: 'fwu',
    uncoveredTypes: [],
    banks,
    trialLimit,
    uboot,
    updateBankRule,
    imageTypes: IMAGE_TYPES,
    releases: new Map(releases.map((release) => [release.id, release])),
  };
}

export function releaseIn(firmware) {
  const hashes = firmware.map(({ sha256 }) => sha256).join();
  return Object.keys(RECORDED).find((id) => RECORDED[id].payloadHashes.join() === hashes) ?? 'other';
}

/** One board on the bench, wired straight to the pure planner. */
export class BenchBoard {
  constructor({ terse = false, ...spec } = {}) {
    const fullSpec = { ...DEFAULT_SPEC, imageTypes: IMAGE_TYPES, trusted: null, ...spec };
    this.board = new Board(fullSpec, factoryStorage(fullSpec, 'bench'));
    Object.assign(this, {
      terse,
      model: modelOf(fullSpec),
      record: null,
      assignment: null,
      pinned: false,
      now: 0,
      checks: {},
    });
    this.reboot();
    this.checkIn();
  }

  reboot(options) {
    this.board.boot(options);
    Object.assign(this, { bootId: randomUUID(), bootedAt: this.now });
    return this;
  }

  report(fields) {
    const { metadata, staged, ...optional } = this.board.report();
    const health = { checks: this.checks, metrics: {} };
    return {
      bootId: this.bootId,
      uptimeSeconds: (this.now - this.bootedAt) / 1000,
      metadata,
      staged,
      health,
      ...(this.terse ? {} : optional),
      ...fields,
    };
  }

  /** Reports after that many seconds, and returns the order without carrying it out. */
  checkIn(seconds = 1, fields = {}) {
    this.now += seconds * 1000;
    const decision = decide(this.report(fields), {
      ...this,
      assignments: this.assignment ? [this.assignment] : [],
      metricRules: [],
      newOrderId: randomUUID,
    });
    Object.assign(this, { record: decision.record, concern: decision.concern, instruction: decision.instruction });
    if (this.assignment) this.assignment.member = decision.member;
    return decision.order;
  }

  stage(order) {
    this.board.storage.esp = new Map(order.files.map(({ name, sha256 }) => [name, FILES.get(sha256)]));
    if (order.files.length > 0) this.board.requestDelivery();
    return this;
  }

  /** Carries out orders until there is none to reboot for, and returns their kinds. */
  obey() {
    const kinds = [];
    for (let order = this.checkIn(); order && kinds.length < 30; order = this.checkIn()) {
      kinds.push(order.kind);
      this.stage(order);
      if (order.reboot === 'later') break;
      this.reboot();
    }
    return kinds;
  }

  offer(releaseId, policy = {}) {
    const rollout = {
      state: 'running',
      policy: policySchema.parse(policy),
      releaseId,
      fallbackId: null,
      floorApproved: false,
      watchUntil: null,
      advice: NO_ADVICE,
    };
    this.assignment = { rollout, member: { ...newMember(null), state: 'offered' } };
    return this;
  }

  inTrialOf(releaseId, policy) {
    this.offer(releaseId, policy).obey();
    return this;
  }

  soakAndPassWave() {
    this.checkIn(600);
    this.member.state = 'accepting';
    return this;
  }

  running(releaseId) {
    this.inTrialOf(releaseId).soakAndPassWave().obey();
    return this;
  }

  revertFleet() {
    this.assignment.rollout.state = 'reverting';
    this.model.releases.get(this.assignment.rollout.releaseId).blocked = true;
    return this;
  }

  get member() {
    return this.assignment?.member;
  }

  get flash() {
    const { firmware, accepted } = this.board.active;
    return releaseIn(firmware) + (accepted ? '' : ' in trial');
  }
}
