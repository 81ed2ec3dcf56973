import type { Clock } from '../platform/clock.ts';
import { type Database, lock, type Transaction } from '../platform/database/database.ts';
import { type Wakefulness, wakefulness } from '../platform/pulse.ts';
import type { Settings } from '../platform/settings.ts';
import { Ledger } from './ledger.ts';
import { readTallies } from './read-tallies.ts';
import { loadTerms } from './terms.ts';

/** Held by whoever counts a model's devices, or changes which rollouts they are in or what they can go back to. */
export const lockModel = (tx: Transaction, modelId: string) => lock(tx, `membership ${modelId}`);

/** For a model that is deleted. Its last devices may not have been counted out yet. */
export async function dropTallies(tx: Transaction, modelId: string): Promise<void> {
  const where = { modelId };
  await lockModel(tx, modelId);
  await tx.changedDevice.deleteMany({ where });
  await tx.tallyEntry.deleteMany({ where });
  await tx.tally.deleteMany({ where });
}

/** Of the devices that time has changed, one transaction counts this many, as a verdict may be waiting for it. */
export const DUE_AT_ONCE = 300;

export interface Moment {
  now: Date;
  awake: Wakefulness;
}

/** Opens the tallies of a model. */
export class Ledgers {
  constructor(
    private readonly db: Database,
    private readonly clock: Clock,
    private readonly settings: Settings,
  ) {}

  /** As they were last counted, for one transaction. */
  open<Result>(modelId: string, work: (ledger: Ledger, moment: Moment) => Promise<Result>): Promise<Result> {
    return this.db.$transaction(async (tx) => {
      await lockModel(tx, modelId);
      // All of it goes by an index. After a burst of changes, statistics would say otherwise.
      await tx.$executeRaw`
        SELECT set_config(method, 'off', true) FROM unnest('{enable_seqscan, enable_bitmapscan, enable_hashjoin, enable_mergejoin}'::text[]) AS method`;
      const now = this.clock.now();
      const moment = { now, awake: await wakefulness(tx, now) };
      const terms = await loadTerms(tx, modelId, { ...moment, settings: this.settings });
      return work(new Ledger(tx, modelId, terms, await readTallies(tx, modelId)), moment);
    });
  }

  /**
   * Runs the work once every change has been counted, and the tallies tell these labels and attributes apart. A
   * backlog is counted in several transactions first, so that others get their turn.
   */
  async upToDate<Result>(
    modelId: string,
    keys: readonly string[],
    work: (ledger: Ledger, moment: Moment) => Promise<Result>,
  ): Promise<Result> {
    for (;;) {
      const done = await this.open(modelId, async (ledger, moment) => {
        if (!(await ledger.countChanged()) || !(await ledger.countByKeys(keys))) return null;
        await ledger.countDue(DUE_AT_ONCE);
        return { result: await work(ledger, moment) };
      });
      if (done) return done.result;
    }
  }

  tallies(modelId: string, keys: readonly string[] = []) {
    return this.upToDate(modelId, keys, (ledger) => Promise.resolve(ledger.tallies));
  }
}
