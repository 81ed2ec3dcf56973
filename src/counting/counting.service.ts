import { Injectable } from '@nestjs/common';
import { countOf } from '../decisions/amounts.ts';
import { audit } from '../events/audit.ts';
import { Clock, secondsAfter } from '../platform/clock.ts';
import { Database } from '../platform/database/database.ts';
import type { Actor } from '../platform/http/route.ts';
import { onlineAfter, wakefulness } from '../platform/pulse.ts';
import { Settings } from '../platform/settings.ts';
import type { Recount } from '../protocol/api/devices.ts';
import * as repository from './counting.repository.ts';
import { criteriaOf } from './criteria.ts';
import type { Tally } from './profile.ts';
import { BATCH, Tallies } from './tallies.ts';

/** Devices that only time has changed are counted no more often than this. */
const REST_MS = { judged: 300, otherwise: 1000 };

@Injectable()
export class CountingService {
  constructor(
    private readonly db: Database,
    private readonly clock: Clock,
    private readonly settings: Settings,
  ) {}

  /**
   * Opens a model's tallies for one transaction. At its end, the rollouts that the changes concern are made due.
   * `isWorkersTurn` says that the work has done what was due, so that the model's next time may be a later one.
   */
  open<Result>(
    modelId: string,
    work: (tallies: Tallies) => Promise<Result>,
    isWorkersTurn = false,
  ): Promise<{ result: Result; isDue: boolean }> {
    return this.db.$transaction(async (tx) => {
      await repository.lockTallies(tx, modelId);
      await repository.useOnlyIndexes(tx);
      const now = this.clock.now();
      const awake = await wakefulness(tx, now);
      const criteria = criteriaOf(await repository.readCriteria(tx, modelId), {
        now: now.getTime(),
        offlineAfterMs: this.settings.offlineAfterSeconds * 1000,
        onlineAfter: onlineAfter(awake, this.settings, now).getTime(),
        awakeSince: awake.awakeSince.getTime(),
      });
      const tallies = new Tallies(tx, modelId, criteria, await repository.readTallies(tx, modelId));
      const result = await work(tallies);
      await repository.wakeRollouts(tx, modelId, tallies.takeWakings());
      const dueAt = await repository.scheduleModel(tx, modelId, criteria, {
        busy: tallies.hasBacklog,
        restMs: criteria.judged.length > 0 ? REST_MS.judged : REST_MS.otherwise,
        onlySooner: !isWorkersTurn,
      });
      return { result, isDue: dueAt !== null && dueAt <= criteria.now };
    });
  }

  /**
   * Runs the work once every change has been counted, and the tallies tell these labels and attributes apart. A
   * backlog is counted in several transactions first, so that the judge gets its turns.
   */
  async upToDate<Result>(
    modelId: string,
    labels: readonly string[],
    work: (tallies: Tallies) => Promise<Result> | Result,
  ): Promise<Result> {
    for (;;) {
      const { result: done } = await this.open(modelId, async (tallies) => {
        await tallies.countBatch(labels);
        return tallies.isUpToDate(labels) ? { result: await work(tallies) } : null;
      });
      if (done) return done.result;
    }
  }

  /** The tallies of each of the tenant's models, by its id. */
  async ofTenant(tenantId: string): Promise<Map<string, Tally[]>> {
    const now = this.clock.now();
    const models = await repository.modelsOf(
      this.db,
      tenantId,
      now,
      secondsAfter(now, -this.settings.offlineAfterSeconds),
    );
    const tallies = new Map<string, Tally[]>();
    for (const { id, behind } of models)
      tallies.set(id, await (behind ? this.upToDate(id, [], ({ all }) => all) : repository.readTallies(this.db, id)));
    return tallies;
  }

  /** Counts every device of the tenant from its rows, in batches, while rollouts go on. */
  async recount(actor: Actor): Promise<Recount> {
    const { db } = this;
    const recount = { devices: 0, corrected: 0 };
    for (const { id } of await db.model.findMany({ where: { tenantId: actor.tenantId }, select: { id: true } })) {
      recount.corrected += await db.$transaction((tx) => repository.correctTallies(tx, id));
      recount.corrected += await repository.correctMemberCounts(db, id);
      for (let after: string | undefined = repository.NO_DEVICE; after;) {
        const ids = await repository.devicesAfter(db, id, after, BATCH);
        recount.corrected += await this.upToDate(id, [], (tallies) => tallies.recount(ids));
        after = ids[BATCH - 1];
      }
      recount.devices += countOf(await repository.readTallies(db, id));
    }
    await audit(db, actor, 'fleet.recount', 'fleet', recount);
    return recount;
  }
}
