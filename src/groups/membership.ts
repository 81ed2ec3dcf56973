import { isSilent } from '../counting/rules-in-sql.ts';
import { type Group, Prisma, sql, type Sql } from '../platform/database/database.ts';
import { type Fact, type Filter, namesFact } from '../protocol/filter.ts';

// These fragments speak of a row of `devices` that is called d. test/counting/twins.test.ts proves that they take the
// same devices as the tallies do.

export interface Reading {
  /** A device that was last seen before this is `silent`. */
  silentBefore: Date;
}

/** An operator's label outranks what the device says of itself. */
export const valueOf = (key: string): Sql => sql`coalesce(d.labels ->> ${key}::text, d.attributes ->> ${key}::text)`;

/** A label or an attribute outranks the fact of the same name, so filters that were written for those keep working. */
export function matching(filter: Filter, { silentBefore }: Reading): Sql {
  return all(
    filter.map((condition) => {
      const labelled = valueOf(condition.key);
      return holds(
        condition,
        namesFact(condition) ? sql`coalesce(${labelled}, ${factOf(condition.key, silentBefore)})` : labelled,
      );
    }),
  );
}

/** With no group, every device is in. */
export function inGroup(group: Group | null, reading: Reading): Sql {
  if (group?.filter === null) {
    return sql`EXISTS (SELECT FROM group_devices g WHERE g.group_id = ${group.id}::uuid AND g.device_id = d.id)`;
  }
  return matching((group?.filter ?? []) as Filter, reading);
}

function factOf(fact: Fact, silentBefore: Date): Sql {
  if (fact === 'release') return sql`(SELECT running.version FROM releases running WHERE running.id = d.release_id)`;
  return sql`CASE WHEN ${isSilent(silentBefore)} THEN 'silent' ELSE d.state END`;
}

function holds({ op, values }: Filter[number], value: Sql): Sql {
  const listed = sql`(${value} = ANY (${values}::text[]))`;
  return op === 'in' ? sql`${listed} IS TRUE` : sql`${listed} IS NOT TRUE`;
}

const all = (conditions: Sql[]) => Prisma.join([sql`TRUE`, ...conditions], ' AND ');
