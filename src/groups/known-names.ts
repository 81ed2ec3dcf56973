import { didYouMean } from '../formats/nearest.ts';
import { sql, type Sql, type Transaction } from '../platform/database/database.ts';
import { FACTS } from '../protocol/filter.ts';
import { valueOf } from './membership.ts';

/** A tenant's devices, or those of one of its models. */
export interface Fleet {
  tenantId: string;
  modelId?: string;
}

/** Something that each device may have, as SQL about devices d and their presence p. */
interface Vocabulary {
  has(word: string): Sql;
  /** Gives a row for each word of a device. */
  words: Sql;
}

export const ATTRIBUTES: Vocabulary = {
  has: (word) => sql`${valueOf(word)} IS NOT NULL`,
  words: sql`SELECT jsonb_object_keys(d.labels || d.attributes) UNION SELECT unnest(${[...FACTS]}::text[])`,
};

export const METRICS: Vocabulary = {
  has: (word) => sql`p.health -> 'metrics' ? ${word}::text`,
  words: sql`SELECT jsonb_object_keys(p.health -> 'metrics')`,
};

export const valuesOf = (attribute: string): Vocabulary => ({
  has: (word) => sql`${valueOf(attribute)} = ${word}::text`,
  words: sql`SELECT ${valueOf(attribute)}`,
});

/** Suggestions come from this many devices. */
const SAMPLE = 2000;

/** Null if some device has the word. Otherwise a sentence that suggests the nearest one, or an empty one. */
export async function hintIfUnknown(
  db: Transaction,
  fleet: Fleet,
  vocabulary: Vocabulary,
  word: string,
): Promise<string | null> {
  const inFleet = sql`d.tenant_id = ${fleet.tenantId}::uuid AND ${fleet.modelId ? sql`d.model_id = ${fleet.modelId}::uuid` : sql`TRUE`}`;
  const presence = sql`LEFT JOIN presence p ON p.device_id = d.id`;
  const found = await db.$queryRaw<
    unknown[]
  >`SELECT 1 FROM devices d ${presence} WHERE ${inFleet} AND ${vocabulary.has(word)} LIMIT 1`;
  if (found.length > 0) return null;
  const known = await db.$queryRaw<{ word: string }[]>`
    SELECT DISTINCT word FROM (SELECT * FROM devices d WHERE ${inFleet} LIMIT ${SAMPLE}) d ${presence},
      LATERAL (${vocabulary.words}) words (word) WHERE word IS NOT NULL ORDER BY 1`;
  return didYouMean(
    word,
    known.map((row) => row.word),
  );
}
