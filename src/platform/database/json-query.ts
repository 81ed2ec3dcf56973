import { sql, type Sql, type Transaction } from './database.ts';

/** For a query that gives one JSON value. Prisma takes several times as long to convert the same data as rows. */
export async function queryJson<Result>(db: Transaction, query: Sql): Promise<Result> {
  const [row] = await db.$queryRaw<{ json: string }[]>`SELECT (${query})::text AS json`;
  return JSON.parse(row?.json ?? 'null') as Result;
}

/** A time in milliseconds, as decisions take it. */
export const epochOf = (time: Sql): Sql => sql`round(date_part('epoch', ${time}) * 1000)::bigint`;

export const timeOf = (milliseconds: Sql): Sql => sql`to_timestamp(${milliseconds} / 1000.0)::timestamptz(3)`;
