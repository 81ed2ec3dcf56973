import { z } from 'zod';
import { needOf } from '../counting/rules-in-sql.ts';
import { Prisma, sql, type Sql } from '../platform/database/database.ts';
import { cursorKey } from '../platform/http/page.ts';
import type { DeviceQuery, DeviceSort } from '../protocol/api/devices.ts';
import { id, name, text } from '../protocol/fields.ts';
import { LIMITS } from '../protocol/limits.ts';

interface SortKey {
  /** Text that is never null, about devices d, their models m and their presence p. */
  value: Sql;
  join?: Sql;
}

const PRESENCE = sql`LEFT JOIN presence p ON p.device_id = d.id`;

const sortKeys = (silentBefore: Date): Record<Exclude<DeviceSort, 'serial'>, SortKey> => {
  const silent = sql`p.last_seen_at < ${silentBefore}`;
  return {
    model: { value: sql`m.name`, join: sql`JOIN models m ON m.id = d.model_id` },
    // The ids of releases are in the order of upload, whereas version 10 would sort before version 9.
    release: { value: sql`coalesce(d.release_id::text, '') COLLATE "C"` },
    state: { value: sql`CASE WHEN ${silent} THEN 'silent' ELSE d.state END COLLATE "C"`, join: PRESENCE },
    attention: {
      value: sql`CASE coalesce(${needOf(silent)}, d.status)
        WHEN 'pending' THEN '2' WHEN 'silent' THEN '3' WHEN 'active' THEN '4' WHEN 'revoked' THEN '5' ELSE '1' || d.attention END COLLATE "C"`,
      join: PRESENCE,
    },
    'last-seen': {
      value: sql`coalesce((p.last_seen_at AT TIME ZONE 'UTC')::text, '') COLLATE "C"`,
      join: PRESENCE,
    },
  };
};

export interface Placed {
  id: string;
  /** Its place in the order, as a cursor holds it. */
  place: string[];
}

/** Selects a page and one more device. The serial and the id break ties, so that no device is skipped or repeated. */
export function pageSql(chosen: Sql, query: DeviceQuery, silentBefore: Date): Sql {
  const { sort, reverse, limit } = query;
  const key = sort === 'serial' ? null : sortKeys(silentBefore)[sort];
  const columns = [...(key ? [key.value] : []), sql`d.serial`, sql`d.id`];
  const after = cursorKey<string[]>(
    query,
    key ? z.tuple([text(LIMITS.nameCharacters), name, id]) : z.tuple([name, id]),
  );
  const [beyond, direction] = reverse ? [sql`<`, sql`DESC`] : [sql`>`, sql`ASC`];
  return sql`
    SELECT id, json_build_array(${Prisma.raw(key ? 'sort_key, serial, id' : 'serial, id')}) AS place FROM (
      SELECT d.id, d.serial, ${key?.value ?? sql`NULL`} AS sort_key FROM devices d ${key?.join ?? Prisma.empty}
      WHERE ${chosen} AND ${after ? sql`(${Prisma.join(columns)}) ${beyond} (${Prisma.join(after)})` : sql`TRUE`}
      ORDER BY ${key ? sql`sort_key ${direction},` : Prisma.empty} d.serial ${direction}, d.id ${direction}
      LIMIT ${limit + 1}) page`;
}
