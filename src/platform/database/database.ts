import { PrismaPg } from '@prisma/adapter-pg';
import type pg from 'pg';
import { Prisma, PrismaClient } from '../../generated/prisma/client.ts';
import type { DatabaseLink } from './link.ts';

export { Prisma };
export type * from '../../generated/prisma/client.ts';

export type Transaction = Prisma.TransactionClient;
export type Sql = Prisma.Sql;
export const { sql } = Prisma;

/**
 * Check-ins all go by key. A plan that was cached while a table was small would go on scanning it as the fleet grows.
 * These settings rule out a scan of the table, and the statements rule out a scan of a whole index:
 *
 * - A read is a `LATERAL (… OFFSET 0)`, which can only run once for each key.
 * - An update joins by `key = ANY (ARRAY[…])`. With a plain `=`, the table could be read in key order and come first.
 * - A column that leads another index is written `column + 0`, so that this index cannot be chosen.
 */
const BY_KEY = { enable_seqscan: 'off', enable_hashjoin: 'off', enable_mergejoin: 'off' };

/** Otherwise a connection whose first batches were small plans every later one anew, which costs more than running it. */
const PLAN_ONCE = { plan_cache_mode: 'force_generic_plan' };

export class Database extends PrismaClient {
  /** For check-ins, which use prepared statements and must not queue behind an operator's long query. */
  readonly hotPool: pg.Pool;

  constructor(readonly link: DatabaseLink) {
    super({
      adapter: new PrismaPg(link.pool(12), { schema: link.schema, onConnectionError: link.onError }),
      transactionOptions: { maxWait: 15_000, timeout: 600_000 },
    });
    this.hotPool = link.pool(6, { ...BY_KEY, ...PLAN_ONCE });
  }

  async close(): Promise<void> {
    await this.$disconnect();
    await this.link.close();
  }
}

/** Holds a named lock until the transaction ends. */
export async function lock(tx: Transaction, name: string): Promise<void> {
  await tx.$executeRaw`SELECT pg_advisory_xact_lock(hashtextextended(${name}, 0))`;
}

export const isUniqueViolation = (error: unknown) =>
  error instanceof Prisma.PrismaClientKnownRequestError && error.code === 'P2002';

/** Prisma's JSON type wants index signatures, which interfaces lack. */
export const json = (value: object) => value as Prisma.InputJsonValue;
