import { isDeepStrictEqual } from 'node:util';
import { judgeRest } from './at-rest.ts';
import { markShared } from './call-backs.ts';
import { judgeOrder, noteFlash } from './changes.ts';
import { judgeDeviceCounts } from './device-counts.ts';
import { FACTS, judgeAct, judgeWork, noteStart } from './events.ts';
import { Fleet, isReverted } from './fleet.ts';
import { judgeRolloutCounts } from './rollout-counts.ts';

/** Judges a history by its acts, the public API's answers, and the boards' orders and flash. It imports none of `src`. */
export class Referee {
  /** The first of each rule. */
  violations = [];
  excuses = new Set();
  audited = new Set();

  constructor(api, clock, history, ids) {
    Object.assign(this, { api, clock, ids, fleet: new Fleet(history) });
  }

  object(rule, message) {
    if (!this.violations.some((violation) => violation.rule === rule)) this.violations.push({ rule, message });
  }

  compare(rule, what, shown, actual) {
    if (!isDeepStrictEqual(shown, actual))
      this.object(rule, `${what}: ${JSON.stringify(shown)}, and should be ${JSON.stringify(actual)}.`);
  }

  excuse(why) {
    this.excuses.add(why);
  }

  async seeAct(act) {
    if (act.kind === 'start') noteStart(this, act);
    if (act.kind in FACTS) FACTS[act.kind](this, act);
    else await judgeAct(this, act, await this.readRollouts());
    this.fleet.noteAudiences();
  }

  async seeWork() {
    await judgeWork(this, await this.readRollouts());
  }

  async seeSteps(steps) {
    const { fleet } = this;
    const updates = steps.filter(({ order }) => order?.kind === 'update');
    const isNews = (rollout) =>
      updates.some(({ serial, order }) => order.version === rollout.version && !rollout.admitted.has(serial));
    await this.readAdmissions([...fleet.rollouts.values()].filter(isNews));
    for (const { serial, order, flash } of steps) {
      const board = fleet.boards.get(serial);
      if (order) judgeOrder(this, board, order);
      noteFlash(board, flash, this.clock.ms);
    }
  }

  async judgeCounts(atRest = false) {
    await this.seeWork();
    const devices = await this.api.list('/api/v1/devices');
    for (const rollout of this.fleet.rollouts.values()) await judgeRolloutCounts(this, rollout, atRest);
    await judgeDeviceCounts(this, devices);
    return devices;
  }

  async judgeAtRest() {
    judgeRest(this, await this.judgeCounts(true));
  }

  /** Returns what is new: the versions that have been blocked, and the rollouts that have been reverted. */
  async readRollouts() {
    const { fleet, clock } = this;
    const blocked = await this.#readReleases();
    const listed = fleet.rollouts.size > 0 ? await this.api.list('/api/v1/rollouts') : [];
    const reverted = [];
    for (const rollout of fleet.rollouts.values()) {
      const shown = listed.find(({ id }) => id === rollout.id);
      // A rollout may go with its release, and then no longer stands.
      if (!shown) fleet.rollouts.delete(Object.assign(rollout, { state: 'cancelled' }).name);
      if (!shown) continue;
      const { state, hold, counts, settled } = shown;
      if (isReverted(shown) && !isReverted(rollout)) reverted.push(Object.assign(rollout, { revertedAt: clock.ms }));
      Object.assign(rollout, { wasSettled: rollout.settled, hadEnded: rollout.endedAt !== undefined });
      Object.assign(rollout, { state, hold, counts, settled });
      if (state === 'completed' || state === 'cancelled') rollout.endedAt ??= clock.ms;
      rollout.wasBlocked ||= fleet.blocks.has(rollout.version);
    }
    return { blocked, reverted };
  }

  async readAdmissions(rollouts) {
    for (const { id, admitted } of rollouts)
      for (const { serial, wave } of await this.api.list(`/api/v1/rollouts/${id}/devices`))
        if (wave !== null) admitted.add(serial);
    for (const { version } of rollouts) markShared(this.fleet, version);
  }

  async #readReleases() {
    const { fleet, clock } = this;
    const releases = await this.api.list('/api/v1/releases');
    const blocked = releases.filter(({ blockedReason }) => blockedReason !== null).map(({ version }) => version);
    const news = blocked.filter((version) => !fleet.blocks.has(version));
    fleet.versions = new Set(releases.map(({ version }) => version));
    fleet.blocks = new Map(blocked.map((version) => [version, fleet.blocks.get(version) ?? clock.ms]));
    return news;
  }
}
