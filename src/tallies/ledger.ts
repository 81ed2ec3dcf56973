import { isDeepStrictEqual as same } from 'node:util';
import type { Profile, Rosters, Tally, Waiting } from '../decisions/tallies/profile.ts';
import { type Count, countDevice, type Terms } from '../decisions/tallies/profiling.ts';
import { outdatedKeys } from '../decisions/tallies/values.ts';
import type { Transaction } from '../platform/database/database.ts';
import { devicesIn, idsOf, markAwaited, takeChanged, takeDue, writeEntries } from './entries.ts';
import { type DeviceToCount, readDevices } from './read-devices.ts';
import type { StoredTally } from './read-tallies.ts';
import { digestOf } from './terms.ts';

/** So many devices are counted in one go. It takes a fraction of a second, for which a verdict may have to wait. */
export const BATCH = 1000;

/** One model's tallies, in a transaction that holds the model's lock. Only this class writes them. */
export class Ledger {
  /** How long overdue the counting of time is. Null if it is up to date. */
  lagMs: number | null = null;
  private readonly byDigest: Map<string, StoredTally>;
  private readonly digests = new Map<string, string>();

  constructor(
    readonly tx: Transaction,
    readonly modelId: string,
    readonly terms: Terms,
    tallies: StoredTally[],
  ) {
    this.byDigest = new Map(tallies.map((tally) => [tally.digest, tally]));
  }

  get tallies(): StoredTally[] {
    return [...this.byDigest.values()];
  }

  /** Counts devices whose rows have changed. True if that was all of them. */
  async countChanged(): Promise<boolean> {
    const ids = await takeChanged(this.tx, this.modelId, BATCH);
    await this.recount(ids);
    return ids.length < BATCH;
  }

  /** After this transaction has itself changed devices. */
  async catchUp(): Promise<void> {
    while (!(await this.countChanged()));
  }

  /** Counts devices of which the tallies lack one of these labels. True if there are no more. */
  async countByKeys(keys: readonly string[]): Promise<boolean> {
    const lacks = ({ profile }: Tally) =>
      outdatedKeys(profile.values, this.terms.keys).some((key) => keys.includes(key));
    const ids = await devicesIn(this.tx, keys.length > 0 ? this.tallies.filter(lacks) : [], BATCH);
    await this.recount(ids);
    return ids.length < BATCH;
  }

  /** Counts some of the devices that time has changed, or that were counted by other terms. True if that was all. */
  async countDue(most: number): Promise<boolean> {
    const { keys, watchesVersion } = this.terms;
    const isOutdated = ({ profile }: Tally) =>
      (profile.watches ?? watchesVersion) !== watchesVersion || outdatedKeys(profile.values, keys).length > 0;
    const due = await takeDue(this.tx, this.modelId, this.terms, most);
    const outdated = await devicesIn(this.tx, this.tallies.filter(isOutdated), most);
    await this.recount([...due.ids, ...outdated]);
    this.lagMs = due.lagMs;
    return due.lagMs === null && outdated.length < most;
  }

  /** Moves each device to the tally that fits it now. Returns how many have moved. */
  async recount(ids: readonly string[]): Promise<number> {
    if (ids.length === 0) return 0;
    const devices = await readDevices(this.tx, [...new Set(ids)], this.terms);
    const byId = new Map(this.tallies.map((tally) => [tally.id, tally]));
    const moves = devices.map((device) => this.move(device, byId.get(device.tallyId ?? '')));
    const moved = moves.filter(({ from, to }) => from !== to);
    await this.store(new Set(moved.flatMap(({ from, to }) => [from ?? [], to ?? []].flat())));
    await this.storeEntries(moves);
    return moved.length;
  }

  /** Puts whole tallies on a rollout's roster, or takes them off with null. No row of any device is written. */
  async setRoster(number: number, waitingOf: (tally: Tally) => Waiting | null): Promise<void> {
    const changes = this.tallies.flatMap((tally) => {
      const waiting = number in tally.profile.places ? null : waitingOf(tally);
      return same(waiting, tally.rosters[number] ?? null) ? [] : { tally, waiting };
    });
    for (const { tally } of changes) this.byDigest.delete(tally.digest);
    const touched = new Set<StoredTally>();
    for (const { tally, waiting } of changes) {
      const others = only(tally.rosters, (other) => other !== number);
      tally.rosters = waiting ? { ...others, [number]: waiting } : others;
      tally.digest = digestOf(textOf(tally.profile, tally.rosters));
      const twin = this.byDigest.get(tally.digest);
      this.byDigest.set(tally.digest, twin ? await this.merge(tally, twin) : tally);
      touched.add(tally).add(twin ?? tally);
    }
    await this.store(touched, true);
  }

  private move(device: DeviceToCount, from: StoredTally | undefined): Move {
    const count = device.facts && countDevice(device.facts, this.terms);
    const stays = (number: number) =>
      this.terms.rollouts.has(number) && !device.facts?.members.some((member) => member.number === number);
    const to = count ? this.tallyOf(count.profile, only(from?.rosters ?? {}, stays)) : undefined;
    if (from) from.count--;
    if (to) to.count++;
    return { device, count, from, to };
  }

  private tallyOf(profile: Profile, rosters: Rosters): StoredTally {
    const text = textOf(profile, rosters);
    const digest = this.digests.get(text) ?? digestOf(text);
    this.digests.set(text, digest);
    const tally = this.byDigest.get(digest) ?? { id: '', digest, profile, rosters, count: 0 };
    this.byDigest.set(digest, tally);
    return tally;
  }

  /** The smaller goes into the larger, so that a few late joiners cost a few writes. */
  private async merge(one: StoredTally, other: StoredTally): Promise<StoredTally> {
    const [small, large] = one.count < other.count ? [one, other] : [other, one];
    await this.tx
      .$executeRaw`UPDATE tally_entries SET tally_id = ${large.id}::bigint WHERE tally_id = ${small.id}::bigint`;
    large.count += small.count;
    small.count = 0;
    return large;
  }

  private async store(touched: ReadonlySet<StoredTally>, withRosters = false): Promise<void> {
    const [{ tx }, all] = [this, [...touched]];
    const [added, emptied] = [all.filter(({ id }) => id === ''), all.filter(({ count }) => count === 0)];
    const kept = all
      .filter(({ id, count }) => id !== '' && count > 0)
      .map(({ id, count, digest, rosters }) => ({ id, count, digest, rosters: withRosters ? rosters : undefined }));
    if (all.length === 0) return;
    const rows = await tx.$queryRaw<{ id: string; digest: string }[]>`
      WITH emptied AS (DELETE FROM tallies WHERE id = ANY (${idsOf(emptied)})), kept AS (
        UPDATE tallies t SET count = n.count, digest = n.digest, rosters = coalesce(n.rosters, t.rosters)
        FROM json_to_recordset(${JSON.stringify(kept)}::json) AS n(id bigint, count int, digest text, rosters jsonb) WHERE t.id = ANY (ARRAY[n.id]))
      INSERT INTO tallies (model_id, digest, profile, rosters, count)
      SELECT ${this.modelId}::uuid, digest, profile, rosters, count
      FROM json_to_recordset(${JSON.stringify(added)}::json) AS n(digest text, profile json, rosters jsonb, count int)
      RETURNING id::text, digest`;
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
    await writeEntries(this.tx, this.modelId, entries);
    await markAwaited(this.tx, this.modelId, marks);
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
