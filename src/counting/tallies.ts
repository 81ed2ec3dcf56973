import { isDeepStrictEqual as same } from 'node:util';
import type { Transaction } from '../platform/database/database.ts';
import * as repository from './counting.repository.ts';
import type { DeviceToCount, StoredTally } from './counting.repository.ts';
import { type Criteria, shortHash } from './criteria.ts';
import { outdatedKeys } from './labels.ts';
import type { Profile, Rosters, Tally, Waiting } from './profile.ts';
import { type Count, countDevice } from './profile-of.ts';
import { type Waking, wakingsAfter } from './wakings.ts';

/** So many devices are counted in one go. It takes a fraction of a second, for which a verdict may have to wait. */
export const BATCH = 1000;

/** Of the devices that time has changed, one go counts this many. */
const DUE_AT_ONCE = 300;

/** What one go has left to count. */
export interface Backlog {
  /** Some of it is evidence for a verdict: a symptom, an updated device's progress, or a device that is heard again. */
  evidence: boolean;
  changes: boolean;
  /** How long overdue the counting of time is. Null if it is up to date. */
  lagMs: number | null;
  /** Devices that were counted by other criteria. */
  outdated: boolean;
}

/** One model's tallies, in a transaction that holds their lock. */
export class Tallies {
  backlog: Backlog = { evidence: false, changes: false, lagMs: null, outdated: false };
  private readonly byDigest: Map<string, StoredTally>;
  private readonly digests = new Map<string, string>();
  private readonly moves = new Map<string, { from?: Profile; to?: Profile }>();
  private rosterChanged = false;
  /** That may have come after the criteria were read, so it wakes even a rollout that this transaction evaluates. */
  private modelChanged = false;

  constructor(
    readonly tx: Transaction,
    readonly modelId: string,
    readonly criteria: Criteria,
    tallies: StoredTally[],
  ) {
    this.byDigest = new Map(tallies.map((tally) => [tally.digest, tally]));
  }

  get all(): StoredTally[] {
    return [...this.byDigest.values()];
  }

  get hasBacklog(): boolean {
    const { changes, outdated, lagMs } = this.backlog;
    return changes || outdated || lagMs !== null;
  }

  /** The rollouts that are to be evaluated because of what has been counted since this was last asked. */
  takeWakings(): Waking[] {
    const wakings = wakingsAfter(
      { moves: [...this.moves.values()], other: this.rosterChanged || this.modelChanged },
      this.criteria,
    );
    this.moves.clear();
    this.rosterChanged = false;
    return wakings;
  }

  /** Counts one batch of changes, the most pressing first. Of outdated devices, those that lack these labels go first. */
  async countBatch(labels: readonly string[] = []): Promise<void> {
    const { tx, modelId, criteria } = this;
    const changed = await repository.takeChanged(tx, modelId, BATCH);
    const due = await repository.takeDue(tx, modelId, criteria, DUE_AT_ONCE);
    const changes = changed.ids.length === BATCH;
    const lacking = this.lacking(labels);
    const most = changes ? 0 : lacking.length > 0 ? BATCH : DUE_AT_ONCE;
    const outdated = await repository.devicesIn(tx, lacking.length > 0 ? lacking : this.outdated(), most);
    this.modelChanged ||= changed.ids.includes(repository.NO_DEVICE);
    await this.recount([...changed.ids, ...due.ids, ...outdated].filter((id) => id !== repository.NO_DEVICE));
    const evidence = changes && changed.lastRank <= repository.EVIDENCE_RANK;
    this.backlog = { evidence, changes, lagMs: due.lagMs, outdated: this.outdated().length > 0 };
  }

  /** Every change has been counted, and the tallies tell these labels and attributes apart. */
  isUpToDate(labels: readonly string[]): boolean {
    return !this.backlog.changes && this.lacking(labels).length === 0;
  }

  /** For devices that this transaction has itself changed. */
  async countNow(ids: readonly string[]): Promise<void> {
    if (ids.length > 0) await repository.takeChangesOf(this.tx, this.modelId, ids);
    await this.recount(ids);
  }

  private lacking(labels: readonly string[]): Tally[] {
    const lacks = ({ profile }: Tally) =>
      outdatedKeys(profile.values, this.criteria.keys).some((key) => labels.includes(key));
    return labels.length > 0 ? this.all.filter(lacks) : [];
  }

  private outdated(): Tally[] {
    const { keys, version } = this.criteria;
    return this.all.filter(
      ({ profile }) => (profile.countedUnder ?? version) !== version || outdatedKeys(profile.values, keys).length > 0,
    );
  }

  /** Moves each device to the tally that fits it now. Returns how many have moved. */
  async recount(ids: readonly string[]): Promise<number> {
    if (ids.length === 0) return 0;
    const devices = await repository.readDevices(this.tx, [...new Set(ids)], this.criteria);
    const byId = new Map(this.all.map((tally) => [tally.id, tally]));
    const moves = devices.map((device) => this.move(device, byId.get(device.tallyId ?? '')));
    const moved = moves.filter(({ from, to }) => from !== to);
    await this.store(new Set(moved.flatMap(({ from, to }) => [from ?? [], to ?? []].flat())));
    await this.storeEntries(moves);
    for (const { from, to } of moved) this.moves.set(`${from?.id} ${to?.id}`, { from: from?.profile, to: to?.profile });
    return moved.length;
  }

  /** Puts whole tallies on a rollout's roster, or takes them off with null. No row of any device is written. */
  async setRoster(number: number, waitingOf: (tally: Tally) => Waiting | null): Promise<void> {
    const changes = this.all.flatMap((tally) => {
      const waiting = number in tally.profile.places ? null : waitingOf(tally);
      return same(waiting, tally.rosters[number] ?? null) ? [] : { tally, waiting };
    });
    for (const { tally } of changes) this.byDigest.delete(tally.digest);
    const touched = new Set<StoredTally>();
    for (const { tally, waiting } of changes) {
      const others = only(tally.rosters, (other) => other !== number);
      tally.rosters = waiting ? { ...others, [number]: waiting } : others;
      tally.digest = shortHash(textOf(tally.profile, tally.rosters));
      const twin = this.byDigest.get(tally.digest);
      this.byDigest.set(tally.digest, twin ? await this.merge(tally, twin) : tally);
      touched.add(tally).add(twin ?? tally);
    }
    this.rosterChanged ||= changes.length > 0;
    await this.store(touched, true);
  }

  private move(device: DeviceToCount, from: StoredTally | undefined): Move {
    const count = device.facts && countDevice(device.facts, this.criteria);
    const stays = (number: number) =>
      this.criteria.rollouts.has(number) && !device.facts?.members.some((member) => member.number === number);
    const to = count ? this.tallyOf(count.profile, only(from?.rosters ?? {}, stays)) : undefined;
    if (from) from.count--;
    if (to) to.count++;
    return { device, count, from, to };
  }

  private tallyOf(profile: Profile, rosters: Rosters): StoredTally {
    const text = textOf(profile, rosters);
    const digest = this.digests.get(text) ?? shortHash(text);
    this.digests.set(text, digest);
    const tally = this.byDigest.get(digest) ?? { id: '', digest, profile, rosters, count: 0 };
    this.byDigest.set(digest, tally);
    return tally;
  }

  /** The smaller goes into the larger, so that a few late joiners cost a few writes. */
  private async merge(one: StoredTally, other: StoredTally): Promise<StoredTally> {
    const [small, large] = one.count < other.count ? [one, other] : [other, one];
    await repository.moveEntries(this.tx, small, large);
    large.count += small.count;
    small.count = 0;
    return large;
  }

  private async store(touched: ReadonlySet<StoredTally>, withRosters = false): Promise<void> {
    const all = [...touched];
    const [added, emptied] = [all.filter(({ id }) => id === ''), all.filter(({ count }) => count === 0)];
    const kept = all
      .filter(({ id, count }) => id !== '' && count > 0)
      .map(({ id, count, digest, rosters }) => ({ id, count, digest, rosters: withRosters ? rosters : undefined }));
    if (all.length === 0) return;
    const rows = await repository.writeTallies(this.tx, this.modelId, { added, emptied, kept });
    for (const { id, digest } of rows) Object.assign(this.byDigest.get(digest) ?? {}, { id });
    for (const tally of emptied) if (this.byDigest.get(tally.digest) === tally) this.byDigest.delete(tally.digest);
  }

  private async storeEntries(moves: Move[]): Promise<void> {
    const entries = moves.flatMap(({ device: { id }, count, to }) =>
      count && to ? { id, tallyId: to.id, seenAt: count.seenAt, dueAt: count.dueAt } : [],
    );
    const marks = moves.flatMap(({ device: { id, facts }, count }) =>
      count && facts?.seen && count.awaited !== facts.seen.awaited
        ? { id, awaited: count.awaited, lastSeenAt: facts.seen.lastSeenAt }
        : [],
    );
    const deleted = moves.filter(({ to }) => !to).map(({ device }) => device.id);
    await repository.writeEntries(this.tx, this.modelId, entries);
    await repository.markAwaited(this.tx, this.modelId, marks);
    if (deleted.length > 0) await this.tx.tallyEntry.deleteMany({ where: { deviceId: { in: deleted } } });
  }
}

interface Move {
  device: DeviceToCount;
  count: Count | null;
  from: StoredTally | undefined;
  to: StoredTally | undefined;
}

const only = (rosters: Rosters, keeps: (number: number) => boolean): Rosters =>
  Object.fromEntries(Object.entries(rosters).filter(([number]) => keeps(Number(number))));

/** PostgreSQL keeps a roster's fields in an order of its own. */
const textOf = (profile: Profile, rosters: Rosters) =>
  JSON.stringify([profile, Object.entries(rosters).map(([number, { state, reason }]) => [number, state, reason])]);
