/**
 * What has really happened to one board. The referee judges by this and by the operator's acts, and never by what the
 * server has concluded. A rollout is known here by its release.
 */
export class Past {
  /** Firmware that the board has run outside a trial. */
  accepted = new Set();
  /** Releases that have failed a check on the board, have not started on it, or have cut it off. */
  failed = new Set();
  /** Releases that it ran before their rollout came, as far as the database can know. */
  ranBefore = new Set();
  /** Releases on which it has taken a step because it heard nothing. */
  leftInSilence = new Set();
  /** Those of them on which that step was to install its earlier release. */
  rolledBackFrom = new Set();
  /** Releases that were written to a bank, and from which the board came back without having accepted them. */
  cameBackFrom = new Set();
  /** By release, the power cuts while it ran. */
  powerCuts = new Map();
  /** By bank, the release that has told the server of a failed check in its trial there. */
  denounced = new Map();
  /** The first event after which the reports need not show what the banks hold. */
  obscuredBy = null;
  /** The excuses that the referee has needed so far for orders. */
  waivers = new Set();

  #tries = new Map();
  #update = null;
  #trial = null;
  #heardBoots = new Set();

  /** The boots at which an update was on order, or had left files behind. */
  triesOf(rollout, release) {
    return this.#tries.get(`${rollout} ${release}`)?.size ?? 0;
  }

  #countTry(bootId) {
    const { key } = this.#update;
    this.#tries.set(key, (this.#tries.get(key) ?? new Set()).add(bootId));
  }

  rolloutBegan(release) {
    if (this.accepted.has(release)) this.ranBefore.add(release);
  }

  /** An account that is still owed tells the restored database of the board's rollback. */
  restored({ holds }, owesAccount) {
    if (!owesAccount) this.rolledBackFrom.clear();
    for (const release of [holds, ...this.accepted]) this.ranBefore.add(release);
    this.obscure('a restore hid what its banks hold');
  }

  obscure(cause) {
    this.obscuredBy ??= cause;
  }

  heard({ bootId }, { holds, inTrial, staged, runningBank }, fit) {
    if (staged && !inTrial && this.#update) this.#countTry(bootId);
    this.#heardBoots.add(bootId);
    if (inTrial && !fit) this.denounced.set(runningBank, holds);
  }

  /** Nothing in such a report says that it is older than the one before it. */
  heardLate({ bootId }, presentBootId) {
    if (bootId === presentBootId) this.#heardBoots.add(bootId);
    if (!this.#heardBoots.has(bootId)) this.obscure('a late report came from an unheard boot');
  }

  /** An order counts as a try even if it never arrives, as the server cannot tell. */
  ordered({ order, assignment }, { bootId }, { updateBank }) {
    if (order?.kind !== 'update') return;
    this.#update = { releaseId: order.releaseId, key: `${assignment.rollout.releaseId} ${order.releaseId}` };
    this.#countTry(bootId);
    this.denounced.delete(updateBank);
    this.rolledBackFrom.delete(order.releaseId);
  }

  tookStep({ action }, { holds }, named) {
    // After TF-A's fallback, a revert ends the trial of a bank that no longer runs.
    this.leftInSilence.add(holds).add(named);
    if (action === 'install') this.rolledBackFrom.add(holds);
  }

  goesDown({ holds, staged, inTrial }, bootId, powerCut) {
    if (powerCut) this.powerCuts.set(holds, (this.powerCuts.get(holds) ?? 0) + 1);
    if (staged && !inTrial && this.#update) this.#countTry(bootId);
    this.#trial = inTrial ? holds : staged ? this.#update?.releaseId : null;
  }

  cameUp(truth, flash) {
    const { holds, runsActive } = truth;
    for (const [bank, release] of this.denounced) if (flash[bank] !== release) this.denounced.delete(bank);
    if (flash.includes(this.#trial) && (holds !== this.#trial || !runsActive)) this.cameBackFrom.add(this.#trial);
    this.runs(truth);
  }

  runs({ holds, inTrial, runsActive, runningBank }) {
    if (inTrial || !runsActive) return;
    this.accepted.add(holds);
    this.denounced.delete(runningBank);
  }
}
