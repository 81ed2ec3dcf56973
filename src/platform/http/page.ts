import { z } from 'zod';
import { Problem } from './problem.ts';

export interface PageQuery {
  cursor?: string;
  limit: number;
}

export interface Page<Item> {
  items: Item[];
  nextCursor: string | null;
}

/** Cuts a page from `limit + 1` rows. The cursor holds the sort key of the last row shown. */
export function pageOf<Row, Item>(
  rows: Row[],
  { limit }: PageQuery,
  keyOf: (row: Row) => unknown,
  view: (row: Row) => Item,
): Page<Item> {
  const last = rows.length > limit ? rows[limit - 1] : undefined;
  const nextCursor = last ? Buffer.from(JSON.stringify(keyOf(last))).toString('base64url') : null;
  return { items: rows.slice(0, limit).map(view), nextCursor };
}

export function cursorKey<Key>({ cursor }: PageQuery, schema: z.ZodType<Key>): Key | undefined {
  try {
    return cursor === undefined ? undefined : schema.parse(JSON.parse(Buffer.from(cursor, 'base64url').toString()));
  } catch {
    throw new Problem(400, 'bad-cursor', 'The cursor is not one that this list gave out. Start again without it.');
  }
}

/** Prisma arguments for a page of rows with time-ordered ids, newest first. */
export const newestFirst = <Where extends object>(query: PageQuery, where: Where) => descending(query, z.uuid(), where);

/** The same for rows that are numbered. */
export const lastNumberedFirst = <Where extends object>(query: PageQuery, where: Where) =>
  descending(query, z.int(), where);

function descending<Id, Where extends object>(query: PageQuery, id: z.ZodType<Id>, where: Where) {
  return {
    where: { id: { lt: cursorKey(query, id) }, ...where },
    orderBy: { id: 'desc' },
    take: query.limit + 1,
  } as const;
}

export const byId = ({ id }: { id: string | bigint }) => (typeof id === 'bigint' ? Number(id) : id);
