import { Board } from '../../../src/simulator/board/board.ts';
import { DEFAULT_SPEC } from '../../../src/simulator/board/spec.ts';
import { factoryStorage } from '../../../src/simulator/board/storage.ts';
import { FailsafeKeeper } from '../../../src/simulator/failsafe.ts';
import { Random } from '../../support/random.ts';
import { FILES, IMAGE_TYPES, RELEASE_IDS, releaseIn, releasesFor } from './catalogs.ts';
import { ending, endingCutOff } from './endings.ts';
import { Past } from './past.ts';
import { OneDeviceServer } from './server.ts';
import * as referee from './referee.ts';

const OPTIONAL_FIELDS = ['bootIndex', 'trialCounter', 'lastOrderId', 'esrt', 'capsuleResults'];
const FLAWS = [null, null, null, null, null, 'fails-health', 'flaky', 'does-not-boot', 'fails-late'];
const NETWORK_FLAWS = ['cuts-network', 'cuts-network', 'cuts-network-once-accepted'];
const FORWARD = ['running', 'paused', 'completed'];
const TROUBLED_STEPS = 40;
const MOST_QUIET_STEPS = 80;
const LONGEST_BACKOFF_MS = 128 * 1_800_000;

export class Violation extends Error {}

/** Ends a history early, as lost. Its message is the excuse. */
export class Over extends Error {}

/** One board and the real planner, through random trouble and then quiet. The seed decides everything. */
export class History {
  now = 0;
  boots = 0;
  orders = 0;
  unaided = 0;
  awayUntil = 0;
  delayed = [];
  past = new Past();

  /** Half of all boards have an agent that follows instructions; `oldAgent` makes sure that this one has not. */
  constructor(seed, { log = null, oldAgent = false, ...options } = {}) {
    // What only such agents meet is drawn apart, so that a seed tells the same story as ever with an old agent.
    const network = (this.network = new Random(~seed));
    this.failsafe = !oldAgent && network.chance(0.5) ? new FailsafeKeeper() : null;
    const policy = this.failsafe && network.chance(0.5) ? { returnAfterSeconds: 1800 } : {};
    Object.assign(policy, { extraRestart: !oldAgent && network.chance(0.2), warmUpSeconds: network.pick([0, 300]) });
    const random = (this.random = new Random(seed));
    this.log = log;
    const model = this.equip(options);
    this.server = new OneDeviceServer(model, policy);
    this.flaws = Object.fromEntries(RELEASE_IDS.map((id, index) => [id, index === 0 ? null : random.pick(FLAWS)]));
    for (const id of this.failsafe ? RELEASE_IDS.slice(1) : [])
      if (network.chance(0.3)) this.flaws[id] = network.pick(NETWORK_FLAWS);
    const [version] = this.server.data.model.releases.get('a').fwVersions;
    this.showsVersions = this.fields.includes('esrt') && model.uboot === 'current' && version > 0;
    this.trouble = random.pick([0.02, 0.08, 0.2]);
    const { spec } = this.board;
    log?.({ spec, fields: this.fields, flaws: this.flaws, version, policy, failsafe: this.failsafe !== null });
  }

  /** Makes the board, chooses the optional fields that it reports, and returns its model. */
  equip() {
    const { random } = this;
    const uboot = random.pick(['current', 'current', '2023.01', 'early']);
    const imageTypes = IMAGE_TYPES.slice(0, 1 + random.below(3));
    const build = {
      uboot,
      imageTypes,
      banks: 2 + random.below(3),
      trialLimit: random.pick([2, 3, 3, 5]),
      updateBankRule: random.pick(['next', 'next', 'previous']),
    };
    const spec = {
      ...DEFAULT_SPEC,
      ...build,
      trusted: null,
      metadataVersion: uboot === 'current' ? random.pick([1, 2]) : 1,
      ignoreOsIndications: random.chance(0.3),
    };
    const fieldShare = random.pick([0, 0.5, 1]);
    const releases = releasesFor(imageTypes.length, random.chance(0.8));
    Object.assign(this, { referee, board: new Board(spec, factoryStorage(spec, 'board')) });
    this.fields = OPTIONAL_FIELDS.filter(() => random.chance(fieldShare));
    if (this.failsafe && this.fields.includes('capsuleResults')) this.fields.push('capsuleLast');
    return { kind: 'fwu', ...build, uncoveredTypes: [], releases };
  }

  run() {
    try {
      this.reboot();
      for (let step = 0; step < TROUBLED_STEPS; step++) {
        this.operate();
        this.exchange();
      }
      return { ...this.quieten(), ...this.counts };
    } catch (error) {
      if (error instanceof Violation) return { violation: error.message };
      if (error instanceof Over) return { outcome: 'lost', excuse: error.message, ...this.counts };
      throw error;
    }
  }

  get counts() {
    const { orders, boots, unaided, past } = this;
    return { orders, boots, unaided, waivers: [...past.waivers] };
  }

  quieten() {
    Object.assign(this, { trouble: 0, delayed: [], awayUntil: Math.min(this.awayUntil, this.now) });
    this.server.move(['paused'], 'running');
    for (let step = 0, calm = 0; step < MOST_QUIET_STEPS; step++) {
      this.now += this.isCutOff() ? LONGEST_BACKOFF_MS : 4_000_000;
      this.server.openGates();
      const before = this.server.states;
      calm = this.exchange() || this.server.states !== before || this.server.isWatchingIt(this.now) ? 0 : calm + 1;
      if (calm === 3) return (this.isCutOff() ? endingCutOff : ending)(this.facts);
    }
    return { violation: '10: it never comes to rest' };
  }

  /** All that the referee may go by. */
  get facts() {
    const { truth, board, past, told } = this;
    return { truth, board, past, told, data: this.server.data, policy: this.server.policy };
  }

  get truth() {
    return this.referee.truthOf(this.board);
  }

  isCutOff() {
    const flaw = this.flaws[releaseIn(this.board.runningFirmware)];
    return flaw === 'cuts-network' || (flaw === 'cuts-network-once-accepted' && !this.ranOnTrial);
  }

  /** Time passes, and an operator or a job may act. */
  operate() {
    const { random, server } = this;
    this.now += random.chance(0.4) ? 700_000 : 5000;
    if (this.failsafe && this.network.chance(this.trouble / 3)) this.awayUntil = this.now + this.network.below(4e6);
    if (this.network.chance(0.3)) server.sendProbe();
    if (random.chance(0.6)) server.openGates();
    if (random.chance(0.3) && server.startNext(random.chance(0.5))) this.past.rolloutBegan(server.rollout.releaseId);
    if (['accepted', 'quarantined'].includes(server.member?.state) && random.chance(0.4))
      server.move(['running'], 'completed');
    if (random.chance(server.data.started > 1 ? 0.08 : 0.01)) server.move([...FORWARD, 'cancelled'], 'reverting');
    if (random.chance(0.1)) server.move(['reverting'], 'reverted');
    if (random.chance(0.03)) server.move(['running'], 'paused');
    if (random.chance(0.3)) server.move(['paused'], 'running');
    if (random.chance(0.01)) server.move(FORWARD, 'cancelled');
    if (random.chance(0.1) && server.data.record) this.backup = server.data;
    if (this.backup && random.chance(this.trouble / 8)) {
      // A copy of the database's files looks like no restore at all. Only the ESRT can make up for that.
      const noticed = !this.showsVersions || random.chance(0.5);
      const { record } = this.backup;
      server.data = {
        ...this.backup,
        record: record && {
          ...record,
          delivery: { ...record.delivery, restored: record.delivery.restored || noticed },
        },
      };
      this.delayed = [];
      this.past.restored(this.truth, this.failsafe?.report({}).account !== undefined);
      this.log?.(`The database is restored${noticed ? '' : ', unnoticed'}.`);
    }
  }

  /** One round of the agent. Returns whether it was given anything to reboot for. */
  exchange() {
    const { random, server } = this;
    const happens = () => random.chance(this.trouble);
    while (happens()) this.powerCut();
    const report = this.report();
    if (this.now < this.awayUntil || this.isCutOff()) return this.unanswered(report);
    const overtaken = this.delayed.splice(0);
    const lost = happens();
    if (lost && random.chance(0.5)) this.delayed.push(report);
    const answer = lost ? null : this.deliver(report, random.chance(this.trouble) ? 2 : 1);
    const order = answer?.order;
    for (const late of overtaken) {
      this.past.heardLate(late, this.bootId);
      this.past.ordered(server.checkIn(late, this.now, this.reachability(late)), late, this.truth);
      this.log?.(`A late report arrives from ${late.bootId}.`);
    }
    const answerLost = order ? happens() : this.network.chance(this.trouble);
    if (lost || answerLost || answer.observed.late) return this.unanswered(report);
    this.told = { data: server.data, inTrial: this.ranOnTrial, holds: this.truth.holds };
    this.failsafe?.replace(answer.instruction && { ...answer.instruction, ...this.geometry }, report);
    if (!order) return false;
    const { writes, refused } = this.writesOf(order);
    for (const write of refused ? writes : [...writes, () => this.remember(order)]) {
      if (happens()) return this.powerCut(' while staging');
      write();
    }
    return refused || (order.reboot === 'now' && (happens() || this.reboot()));
  }

  get geometry() {
    return { banks: this.board.spec.banks, images: this.board.spec.imageTypes.length };
  }

  reachability({ failsafe }) {
    const serverWasAway = this.awayUntil > this.now - (failsafe?.account?.silentSeconds ?? 0) * 1000;
    return { serverWasAway, othersWereHeard: !serverWasAway && this.network.chance(0.5) };
  }

  /** The agent follows its instruction, if it has one. The power may go between any two of its writes. */
  unanswered(report) {
    const step = this.failsafe?.unanswered(report, this.board);
    if (!step) return false;
    this.log?.(`It hears nothing, and takes the step ${step.action}.`);
    const rule = this.referee.brokenRuleOfStep(step, this.board, this.server.data);
    if (rule) throw new Violation(`rule ${rule}`);
    this.unaided++;
    this.past.tookStep(step, this.truth, releaseIn(this.board.active.firmware));
    const { writes, refused } = this.writesOf(step);
    for (const write of [
      ...writes,
      () => (refused ? this.failsafe.refused(step) : this.failsafe.armed(step, report)),
    ]) {
      if (this.network.chance(this.trouble)) return this.powerCut(' during the step');
      write();
    }
    return refused || this.network.chance(this.trouble) || this.reboot();
  }

  deliver(report, times) {
    const reachability = this.reachability(report);
    const decision = Array.from({ length: times }, () => this.server.checkIn(report, this.now, reachability)).at(-1);
    const { order } = decision;
    // A check that has failed in every report since other firmware ran is not this firmware's failure.
    const running = releaseIn(this.board.runningFirmware);
    this.failingOn = report.health.checks.services ? [] : [...(this.failingOn ?? []), running];
    const fit = report.health.checks.services || this.failingOn.some((release) => release !== running);
    const { record, answering: assignment } = this.server.data;
    this.log?.(
      `${report.bootId}: ${record.status.state} [${record.banks.contents.map((bank) => (bank.releaseId ?? bank.holds) + (bank.bad ? '!' : '')).join(' ')}] ${assignment?.rollout.releaseId} ${assignment?.rollout.state}/${assignment?.member.state} -> ${order ? `${order.kind} ${order.releaseId ?? ''} ${order.reboot}` : 'nothing'}`,
    );
    const { facts } = this;
    if (!decision.observed.late) this.past.heard(report, facts.truth, fit);
    const rule =
      (order && this.referee.brokenRule(order, facts, fit)) ??
      (this.failsafe && referee.missingInstruction(decision, facts));
    if (rule) throw new Violation(`rule ${rule}`);
    this.past.ordered(decision, report, facts.truth);
    this.orders += Number(order !== null);
    return decision;
  }

  remember({ id, kind }) {
    this.lastOrderId = id;
    if (kind === 'revert') this.failsafe?.armedOrderedRevert();
  }

  /** The agent's writes for an order or a step. */
  writesOf({ id, files }) {
    const { board } = this;
    const isStepOrRepeat = id === undefined || id === this.lastOrderId;
    const inPlace = isStepOrRepeat && files.every(({ name }) => board.storage.esp.has(name));
    const writes = [
      () => inPlace || (board.storage.esp = new Map()),
      () => (board.storage.esp = new Map(files.map(({ name, sha256 }) => [name, FILES.get(sha256)]))),
      () => files.length > 0 && board.requestDelivery(),
    ];
    return { writes, refused: false };
  }

  powerCut(when = '') {
    return this.reboot(`The power is cut${when}.`, true);
  }

  reboot(why = 'It reboots.', powerCut = false) {
    if (this.boots > 0) this.past.goesDown(this.truth, this.bootId, powerCut);
    this.boot(powerCut);
    this.bootId = `boot ${++this.boots}`;
    this.bootedAt = this.now += 30_000;
    const { truth, past } = this;
    const { inTrial, runsActive, active, runningBank, stuck } = truth;
    this.ranOnTrial = inTrial || !runsActive;
    const flash = this.board.storage.flash.map(releaseIn);
    past.cameUp(truth, flash);
    for (const release of flash) if (this.flaws[release] === 'does-not-boot') past.failed.add(release);
    if (this.isCutOff()) past.failed.add(truth.holds);
    this.log?.(
      `${why} Flash: ${flash.join(' ')}; active ${active}, running ${runningBank}${inTrial ? ', in trial' : ''}.`,
    );
    if (stuck) throw new Violation('the board is stuck');
    return true;
  }

  boot() {
    const { board, random } = this;
    board.boot({
      firstStage: ({ active, previous }) =>
        this.flaws[releaseIn(board.storage.flash[active])] === 'does-not-boot' ? previous : active,
      arrange: (names) => random.shuffled(names),
    });
  }

  report() {
    const { board, random } = this;
    const { truth } = this;
    const running = releaseIn(board.runningFirmware);
    const flaw = this.flaws[running];
    const failing =
      flaw === 'fails-health' ||
      (flaw === 'flaky' && random.chance(this.trouble)) ||
      (flaw === 'fails-late' && !truth.inTrial);
    this.past.runs(truth);
    if (failing) this.past.failed.add(running);
    const { metadata, staged, ...optional } = { ...board.report(), lastOrderId: this.lastOrderId };
    const report = {
      bootId: this.bootId,
      uptimeSeconds: (++this.now - this.bootedAt) / 1000,
      metadata,
      staged,
      health: { checks: { services: !failing }, metrics: {} },
    };
    for (const field of this.fields) report[field] = optional[field];
    return this.failsafe ? { ...report, failsafe: this.failsafe.report(report) } : report;
  }
}
