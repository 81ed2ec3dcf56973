import { setTimeout as sleep } from 'node:timers/promises';
import { Injectable } from '@nestjs/common';
import { countOf } from '../decisions/counting.ts';
import type { Tally } from '../decisions/tallies/profile.ts';
import { audit } from '../events/audit.ts';
import { Clock, secondsAfter } from '../platform/clock.ts';
import { Database, sql, type Sql } from '../platform/database/database.ts';
import type { Actor } from '../platform/http/route.ts';
import { Routines } from '../platform/routines.ts';
import { Settings } from '../platform/settings.ts';
import type { Recount } from '../protocol/api/devices.ts';
import { BATCH, type Ledger } from './ledger.ts';
import { Ledgers, DUE_AT_ONCE } from './ledgers.ts';
import { correctMemberCounts } from './member-counts.ts';
import { readTallies } from './read-tallies.ts';

/** The worker looks once a second. It works at a backlog for a few seconds, and leaves others a turn after each batch. */
const PACE = { restMs: 1000, spellMs: 4000, turnMs: 20 };

const FIRST_ID = '00000000-0000-0000-0000-000000000000';

/** Keeps the tallies up to date while nobody reads them, so that whoever does has little left to count. */
@Injectable()
export class TalliesService {
  readonly ledgers: Ledgers;

  constructor(
    private readonly db: Database,
    private readonly clock: Clock,
    private readonly settings: Settings,
    routines: Routines,
  ) {
    this.ledgers = new Ledgers(db, clock, settings);
    routines.add('worker', 'count the devices', PACE.restMs, () => this.keepUp());
  }

  /** The tallies of each of the tenant's models, by its id. */
  async ofTenant(tenantId: string): Promise<Map<string, Tally[]>> {
    const models = await this.db.$queryRaw<{ id: string; behind: boolean }[]>`
      SELECT id, ${this.isBehind()} AS behind FROM models WHERE tenant_id = ${tenantId}::uuid`;
    const tallies = new Map<string, Tally[]>();
    for (const { id, behind } of models)
      tallies.set(id, await (behind ? this.ledgers.tallies(id) : readTallies(this.db, id)));
    return tallies;
  }

  /** Counts every device of the tenant from its rows, in batches, while rollouts go on. */
  async recount(actor: Actor): Promise<Recount> {
    const recount = { devices: 0, corrected: 0 };
    for (const { id } of await this.db.model.findMany({ where: { tenantId: actor.tenantId }, select: { id: true } })) {
      recount.corrected += (await this.ledgers.open(id, correctSums)) + (await correctMemberCounts(this.db, id));
      for (let after: string | undefined = FIRST_ID; after;) {
        const ids = await this.nextDevices(id, after);
        recount.corrected += await this.ledgers.upToDate(id, [], (ledger) => ledger.recount(ids));
        after = ids[BATCH - 1];
      }
      recount.devices += countOf(await readTallies(this.db, id));
    }
    await audit(this.db, actor, 'fleet.recount', 'fleet', recount);
    return recount;
  }

  /** Those that exist and those that are counted, as either may lack some. */
  private async nextDevices(modelId: string, after: string): Promise<string[]> {
    const rows = await this.db.$queryRaw<{ id: string }[]>`
      (SELECT id FROM devices WHERE model_id = ${modelId}::uuid AND id > ${after}::uuid ORDER BY 1 LIMIT ${BATCH}) UNION
      (SELECT device_id FROM tally_entries WHERE model_id = ${modelId}::uuid AND device_id > ${after}::uuid ORDER BY 1 LIMIT ${BATCH})
      ORDER BY 1 LIMIT ${BATCH}`;
    return rows.map(({ id }) => id);
  }

  /** In a small fleet, whoever reads the tallies counts all that is due. */
  private async keepUp(): Promise<void> {
    const until = performance.now() + PACE.spellMs;
    const models = await this.db.$queryRaw<{ id: string }[]>`
      SELECT id FROM models WHERE ${this.isBehind()} OR (SELECT sum(count) FROM tallies WHERE model_id = models.id) > ${DUE_AT_ONCE}`;
    for (const { id } of models) {
      const countBatch = async (ledger: Ledger) => (await ledger.countChanged()) && ledger.countDue(DUE_AT_ONCE);
      while (!(await this.ledgers.open(id, countBatch)) && performance.now() < until) await sleep(PACE.turnMs);
    }
  }

  /** A condition on a row of `models`. Each part asks for the first entry of an index, whatever the statistics say. */
  private isBehind(): Sql {
    const now = this.clock.now();
    const first = (column: Sql, table: Sql) =>
      sql`(SELECT ${column} FROM ${table} WHERE model_id = models.id AND ${column} IS NOT NULL ORDER BY 1 LIMIT 1)`;
    return sql`(${first(sql`device_id`, sql`changed_devices`)} IS NOT NULL OR ${first(sql`due_at`, sql`tally_entries`)} <= ${now}
      OR ${first(sql`seen_at`, sql`tally_entries`)} < ${secondsAfter(now, -this.settings.offlineAfterSeconds)}) IS TRUE`;
  }
}

/** Makes each tally's count that of its entries. */
async function correctSums({ tx, modelId }: Ledger): Promise<number> {
  const corrected = await tx.$executeRaw`
    UPDATE tallies t SET count = actual.count
    FROM (SELECT id, (SELECT count(*) FROM tally_entries WHERE tally_id = tallies.id) FROM tallies WHERE model_id = ${modelId}::uuid OFFSET 0) actual
    WHERE t.id = actual.id AND t.count <> actual.count`;
  await tx.tally.deleteMany({ where: { modelId, count: 0 } });
  return corrected;
}
