import { ACTS, RELEASES } from './acts.ts';
import { Refusal } from './api.ts';
import { Boards } from './boards.ts';
import { VERSIONS } from './draw.ts';
import { buildOf, MODEL } from './firmware.ts';
import { Referee } from './referee/referee.ts';
import { describeAct, describeFleet } from './story.ts';

/** Quiet lasts longer than a deadline, a short watch or the wait for a start, in rounds that make no board silent. */
const QUIET = { rounds: 3, seconds: 240, mostRounds: 50 };

/** Plays a history. Returns its violations, the excuses that were granted, what became of each act, a log and the end. */
export async function play(server, history) {
  const run = new Run(server, await server.newTenant(), history);
  const { referee, outcomes, log } = run;
  try {
    await run.setUp(history);
    for (const act of history.acts) await run.carryOut(act);
    await run.comeToRest();
  } catch (error) {
    referee.object('server-error', error.stack);
  }
  for (const error of server.log.errors) referee.object('server-error', error);
  const { violations, excuses, fleet } = referee;
  return { violations, excuses: [...excuses], outcomes, log, ending: describeFleet(fleet).split(' | ') };
}

class Run {
  /** Of rollouts, by their letters. */
  ids = new Map();
  outcomes = [];
  log = [];

  constructor(server, api, history) {
    Object.assign(this, { server, api, began: server.clock.ms });
    this.referee = new Referee(api, server.clock, history, this.ids);
  }

  async setUp({ boards, groups, faults }) {
    const { api } = this;
    await api.post('/api/v1/models', MODEL);
    for (const { version, form } of VERSIONS.map(buildOf))
      await api.send('POST', `${RELEASES}?version=${version}`, form.bytes, { 'content-type': form.type });
    this.boards = new Boards(this.server, (await api.post('/api/v1/enrollment-tokens', { model: MODEL.name })).token);
    for (const board of boards) await this.boards.add(board);
    for (const fault of faults) this.boards.addFault(fault);
    for (const { name, where, serials } of groups) {
      const filter = where && Object.entries(where).map(([key, value]) => ({ key, values: [value] }));
      await api.post('/api/v1/groups', { name, filter, devices: serials });
    }
    await this.referee.readRollouts();
    await this.#round(1);
    await this.#round(60);
  }

  async carryOut(act) {
    this.server.clock.skip(1);
    const outcome = this.#applies(act) ? await this.#outcomeOf(act) : 'left out';
    this.outcomes.push(outcome);
    this.#tell(`${describeAct(act)} (${outcome})`);
  }

  async comeToRest() {
    for (const serial of this.boards.devices.keys()) await this.#outcomeOf({ kind: 'comeBack', serial });
    for (let [rounds, quiet] = [0, 0]; quiet < QUIET.rounds; rounds++) {
      if (rounds === QUIET.mostRounds) return this.referee.object('restless', 'The fleet never comes to rest.');
      const before = describeFleet(this.referee.fleet);
      const steps = await this.#round(QUIET.seconds);
      const isWatching = await this.#areSomeWatched();
      const still = !isWatching && !steps.some(({ order }) => order) && describeFleet(this.referee.fleet) === before;
      quiet = still ? quiet + 1 : 0;
      if (!still) this.#tell('Every board is back, and time passes.');
    }
    await this.referee.judgeAtRest();
  }

  /** A board that has gone back for a symptom is watched there, for longer than the quiet lasts. */
  async #areSomeWatched() {
    const listed = await this.api.list('/api/v1/rollouts');
    const rollouts = await Promise.all(listed.map(({ id }) => this.api.get(`/api/v1/rollouts/${id}`)));
    return rollouts.some(
      ({ counts, verdict }) => verdict?.probes?.underWay > 0 && (counts.reverting || counts['rolling-back']),
    );
  }

  #applies({ kind, rollout, serial, version }) {
    const { fleet } = this.referee;
    if (kind === 'join') return !fleet.faults.some((one) => one.version === version && one.flaw === 'does-not-boot');
    if (serial) return this.boards.devices.has(serial) && !(kind === 'powerCycle' && fleet.boards.get(serial).away);
    return kind === 'start' || !rollout || this.ids.has(rollout);
  }

  async #outcomeOf(act) {
    const { kind, serial } = act;
    if (kind === 'wait') for (let left = act.rounds; left > 0; left--) await this.#round(act.seconds);
    else if (kind === 'look') await this.#round(1).then(() => this.referee.judgeCounts());
    else {
      try {
        await ACTS[kind](this, act);
      } catch (error) {
        if (error instanceof Refusal) return `refused: ${error.message}`;
        throw error;
      }
      await this.referee.seeAct(act);
      if (kind === 'powerCycle') await this.referee.seeSteps([{ serial, flash: this.boards.flashOf(serial) }]);
      if (kind === 'powerCycle' || kind === 'join') await this.referee.seeSteps(await this.boards.reportOf(serial));
    }
    return 'done';
  }

  async #round(seconds) {
    this.server.clock.skip(seconds);
    const steps = await this.boards.report();
    await this.referee.seeSteps(steps);
    for (const { serial, order } of steps)
      if (order) this.log.push(`         ${serial}: ${order.kind} ${order.version ?? ''}`);
    if (await this.server.work()) await this.referee.seeWork();
    return steps;
  }

  #tell(what) {
    const seconds = String(Math.round((this.server.clock.ms - this.began) / 1000));
    this.log.push(`${seconds.padStart(5)} s  ${what}\n         => ${describeFleet(this.referee.fleet)}`);
  }
}
