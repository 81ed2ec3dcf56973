import { PrismaPg } from '@prisma/adapter-pg';
import pg from 'pg';
import { Prisma, PrismaClient } from '../../generated/prisma/client.ts';
import type { Log } from '../log.ts';

export { Prisma };
export type * from '../../generated/prisma/client.ts';

export type Transaction = Prisma.TransactionClient;
export type Sql = Prisma.Sql;
export const { sql } = Prisma;

const SESSION = [
  'timezone=UTC',
  // Compiling a query takes longer than running any of ours.
  'jit=off',
  // Sorts and hashes over a fleet should stay in memory.
  'work_mem=64MB',
  // A nested loop over stored rows is chosen when statistics promise one row, and is quadratic when they are stale.
  'enable_material=off',
  // Counts by time are expected to have as many rows as the fleet, and would not be shared among cores. They have few.
  'parallel_tuple_cost=0.002',
];

/** Check-ins all go by key. A plan that was cached while a table was small would go on scanning it as the fleet grows. */
const BY_KEY = ['enable_seqscan=off', 'enable_hashjoin=off', 'enable_mergejoin=off'];

const asOptions = (settings: string[]) => settings.map((setting) => `-c ${setting}`).join(' ');

export class Database extends PrismaClient {
  /** For check-ins, which use prepared statements and must not queue behind an operator's long query. */
  readonly hotPool: pg.Pool;
  /** A pool ends before its sockets have closed, and the embedded database may stop in between. That is no loss. */
  private readonly closing: AbortController;

  constructor(
    readonly url: string,
    log: Log,
  ) {
    const warn = log.throttledWarning('Lost a database connection.');
    const closing = new AbortController();
    const onError = (error: unknown) => {
      if (!closing.signal.aborted) warn(error);
    };
    const config = { connectionString: url, connectionTimeoutMillis: 10_000, options: asOptions(SESSION) };
    super({
      adapter: new PrismaPg({ ...config, max: 12 }, { onPoolError: onError, onConnectionError: onError }),
      transactionOptions: { maxWait: 15_000, timeout: 600_000 },
    });
    this.closing = closing;
    this.hotPool = new pg.Pool({ ...config, options: asOptions([...SESSION, ...BY_KEY]), max: 6 }).on('error', onError);
  }

  async close(): Promise<void> {
    this.closing.abort();
    await Promise.all([this.$disconnect(), this.hotPool.end()]);
  }
}

/** Holds a named lock until the transaction ends. */
export async function lock(tx: Transaction, name: string): Promise<void> {
  await tx.$executeRaw`SELECT pg_advisory_xact_lock(hashtextextended(${name}, 0))`;
}

export async function tryLock(tx: Transaction, name: string): Promise<boolean> {
  const [row] = await tx.$queryRaw<
    { held: boolean }[]
  >`SELECT pg_try_advisory_xact_lock(hashtextextended(${name}, 0)) AS held`;
  return row?.held ?? false;
}

export const isUniqueViolation = (error: unknown) =>
  error instanceof Prisma.PrismaClientKnownRequestError && error.code === 'P2002';

/** Prisma's JSON type wants index signatures, which interfaces lack. */
export const json = (value: object) => value as Prisma.InputJsonValue;
