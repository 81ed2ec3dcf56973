import { type Group, Prisma, sql, type Sql } from '../platform/database/database.ts';
import type { Filter } from '../protocol/api/groups.ts';

// These fragments speak of a row of `devices` that is called d.

/** An operator's label outranks what the device says of itself. */
export const valueOf = (key: string): Sql => sql`coalesce(d.labels ->> ${key}::text, d.attributes ->> ${key}::text)`;

export function matching(filter: Filter): Sql {
  const conditions = filter.map(({ key, op, values }) => {
    const listed = sql`(${valueOf(key)} = ANY (${values}::text[]))`;
    return op === 'in' ? sql`${listed} IS TRUE` : sql`${listed} IS NOT TRUE`;
  });
  return Prisma.join([sql`TRUE`, ...conditions], ' AND ');
}

/** With no group, every device is in. */
export function inGroup(group: Group | null): Sql {
  if (group?.filter === null) {
    return sql`EXISTS (SELECT FROM group_devices g WHERE g.group_id = ${group.id}::uuid AND g.device_id = d.id)`;
  }
  return matching((group?.filter ?? []) as Filter);
}
