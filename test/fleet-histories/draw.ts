import { Random } from '../support/random.ts';

export const VERSIONS = ['1.0', '2.0', '3.0', '4.0', '5.0'];
export const NEVER_UPLOADED = '9.0';

const LABELS = { site: ['north', 'south'], ring: ['early', 'late'] };
const FILTERS = { north: { site: 'north' }, south: { site: 'south' }, early: { ring: 'early' } };
const BY_HAND = ['pilot', 'customer'];
const GROUPS = [...Object.keys(FILTERS), ...BY_HAND];
const WEEK = 7 * 86_400;

/** A fleet and a list of acts. An act whose rollout or board does not exist is left out, so any part of a list is one. */
export function drawHistory(seed) {
  const draw = new Draw(new Random(seed));
  const boards = Array.from({ length: 8 + draw.random.below(4) }, () => draw.board(['1.0'], 0.07));
  const groups = [
    ...Object.entries(FILTERS).map(([name, where]) => ({ name, where })),
    ...BY_HAND.map((name, index) => ({ name, serials: draw.someBoards(index === 0 ? 0.3 : 0.6) })),
  ];
  const faults = VERSIONS.slice(1).flatMap((version) => (draw.random.chance(0.25) ? draw.fault(version) : []));
  const acts = [draw.start(), draw.random.chance(0.6) ? { kind: 'wait', rounds: 5, seconds: 100 } : draw.wait()];
  for (let left = 8 + draw.random.below(7); left > 0; left--) {
    acts.push(draw.act());
    if (draw.random.chance(0.55)) acts.push(draw.wait());
  }
  return { boards, groups, faults, acts };
}

/** Remembers what it has drawn, so that most acts concern something that exists. */
class Draw {
  serials = [];
  southern = [];
  starts = [];
  absent = [];
  blamed = [];

  constructor(random) {
    this.random = random;
  }

  act() {
    const { random } = this;
    const serial = random.pick(this.serials);
    const { rollout, version } = random.chance(0.4) ? this.starts.at(-1) : random.pick(this.starts);
    const blaming = (act) => this.blamed.push(version) && act;
    const absence = (kind) => this.absent.push(serial) && { kind, serial };
    const label = random.pick(Object.keys(LABELS));
    const choices = [
      [26, () => this.start()],
      [3, () => ({ kind: 'pause', rollout })],
      [3, () => ({ kind: 'resume', rollout })],
      [6, () => ({ kind: 'cancel', rollout })],
      [6, () => blaming({ kind: 'revert', rollout, fallback: this.fallback(0.2) })],
      [5, () => ({ kind: 'revert', rollout, block: false })],
      [4, () => blaming({ kind: 'recall', version, fallback: this.fallback(0.3) })],
      [5, () => ({ kind: 'clear', version: this.blamed.pop() ?? version })],
      [9, () => ({ kind: 'beginToFail', ...this.fault(version, ['fails-late', 'fails-health']) })],
      [2, () => ({ kind: 'deleteRelease', version: random.pick([version, ...VERSIONS]) })],
      [1, () => ({ kind: 'deleteGroup', group: random.pick(GROUPS) })],
      [2, () => ({ kind: 'deleteDevice', serial })],
      [5, () => ({ kind: 'join', ...this.board(['1.0', '1.0', '1.0', version, '5.0', NEVER_UPLOADED], 0.15) })],
      [4, () => ({ kind: 'label', serial, labels: { [label]: random.pick(LABELS[label]) } })],
      [4, () => ({ kind: random.pick(['addToGroup', 'removeFromGroup']), serial, group: random.pick(BY_HAND) })],
      [7, () => absence('goAway')],
      [3, () => absence('deferReboots')],
      [4, () => ({ kind: 'comeBack', serial: this.absent.shift() ?? serial })],
      [2, () => ({ kind: 'powerCycle', serial: this.absent.at(-1) ?? serial })],
      [3, () => ({ kind: 'look' })],
    ];
    return random.pick(choices.flatMap(([weight, make]) => Array(weight).fill(make)))();
  }

  start() {
    const { random, starts } = this;
    const last = starts.at(-1)?.version ?? '2.0';
    const next = VERSIONS[VERSIONS.indexOf(last) + 1] ?? last;
    const start = {
      kind: 'start',
      rollout: String.fromCharCode(65 + starts.length),
      version: starts.length === 0 ? last : random.pick([last, last, next, next, next, random.pick(VERSIONS)]),
      group: random.pick([undefined, undefined, ...GROUPS]),
      fallback: this.fallback(0.35),
      supersede: (starts.length > 0 && random.chance(0.5)) || undefined,
      inSeconds: random.chance(0.15) ? random.pick([200, 600, WEEK]) : undefined,
      policy: {
        waves: random.pick([['100%'], ['100%'], [2], [5], [1, 3]]),
        soakSeconds: random.pick([30, 30, 100]),
        deadlineSeconds: 400,
        watchSeconds: random.pick([0, 200, 600, WEEK, WEEK]),
        acceptAfter: random.pick(['wave', 'wave', 'wave', 'device', 'rollout']),
        maxFailures: random.chance(0.15) ? random.below(2) : undefined,
      },
    };
    starts.push(start);
    return start;
  }

  /** Each board reports once a round. */
  wait() {
    return { kind: 'wait', rounds: this.random.pick([1, 2, 2, 3, 4, 5]), seconds: this.random.pick([60, 60, 200]) };
  }

  board(versions, factoryShare) {
    const { random, serials } = this;
    serials.push(`b${serials.length + 1}`);
    const labels = { site: random.pick(LABELS.site), ring: random.pick(LABELS.ring) };
    if (labels.site === 'south') this.southern.push(serials.at(-1));
    return {
      serial: serials.at(-1),
      version: random.chance(factoryShare) ? 'factory' : random.pick(versions),
      labels,
    };
  }

  /** Without `serials`, it shows on every board. */
  fault(version, flaws = ['fails-health', 'fails-health', 'does-not-boot', 'fails-late']) {
    const serials = this.random.pick([undefined, undefined, this.someBoards(0.5), [...this.southern]]);
    return { version, flaw: this.random.pick(flaws), serials };
  }

  fallback(share) {
    return this.random.chance(share) ? this.random.pick(['1.0', '1.0', '1.0', '2.0']) : undefined;
  }

  someBoards(share) {
    return this.serials.filter(() => this.random.chance(share));
  }
}
