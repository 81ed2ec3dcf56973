const CALLED_OFF = ['reverting', 'reverted', 'cancelled'];

export const stands = ({ state }) => !CALLED_OFF.includes(state);
export const isReverted = ({ state }) => state === 'reverting' || state === 'reverted';
export const isNewer = (rollout, other) => rollout.startedAt > (other?.startedAt ?? 0);

/** What the referee knows of a fleet: from the acts, the API's lists of rollouts and releases, and the flash. */
export class Fleet {
  boards = new Map();
  /** By letter. */
  rollouts = new Map();
  /** When each blocked version was blocked. */
  blocks = new Map();
  /** The recall of each version that has had one since it was last cleared. */
  recalls = new Map();
  versions = new Set();

  constructor({ boards, groups, faults }) {
    this.groups = new Map(groups.map(({ name, where, serials }) => [name, { where, serials: new Set(serials) }]));
    this.faults = [...faults];
    for (const board of boards) this.add(board, 0);
  }

  /** A board's installs are those that it has accepted, oldest first, and the one that it is `trying`, if any. */
  add({ serial, version, labels }, joinedAt) {
    const recall = this.recalls.get(version);
    const accepted = [{ version, shipped: true, mayGoBack: Boolean(recall), fallbacks: [recall?.fallback] }];
    const flash = { version, onTrial: false };
    this.boards.set(serial, { serial, labels: { ...labels }, joinedAt, flash, accepted, trying: null, installs: [] });
  }

  isIn({ serial, labels }, name) {
    const group = this.groups.get(name);
    if (!group) return name === undefined;
    const matches = ([key, value]) => labels[key] === value;
    return group.where ? Object.entries(group.where).every(matches) : group.serials.has(serial);
  }

  rolloutsOf(version) {
    return [...this.rollouts.values()].filter((rollout) => rollout.version === version);
  }

  rolloutsFor(board) {
    return [...this.rollouts.values()].filter(({ group }) => this.isIn(board, group));
  }

  /** Notes, after each act, which boards each rollout has ever been for and which it has ever not been for. */
  noteAudiences() {
    for (const rollout of this.rollouts.values())
      for (const board of this.boards.values())
        (this.isIn(board, rollout.group) ? rollout.wasFor : rollout.wasNotFor).add(board.serial);
  }

  isBad(version) {
    return this.faults.some((fault) => fault.version === version);
  }

  failsOn({ serial }, version) {
    return this.faults.some((fault) => fault.version === version && (fault.serials?.includes(serial) ?? true));
  }

  isUsable(version) {
    return this.versions.has(version) && !this.blocks.has(version);
  }
}
