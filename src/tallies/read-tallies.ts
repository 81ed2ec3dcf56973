import { LRUCache } from 'lru-cache';
import type { Profile, Rosters, Tally } from '../decisions/tallies/profile.ts';
import { sql, type Transaction } from '../platform/database/database.ts';
import { queryJson } from './json-query.ts';

export interface StoredTally extends Tally {
  digest: string;
}

type Content = Pick<Tally, 'profile' | 'rosters'>;

/** By digest, so an entry is never out of date. */
const contents = new LRUCache<string, Content>({ max: 50_000 });

/** The model's tallies as they were last counted. */
export async function readTallies(db: Transaction, modelId: string): Promise<StoredTally[]> {
  const rows = await queryJson<[id: string, digest: string, count: number][]>(
    db,
    sql`SELECT coalesce(json_agg(json_build_array(id::text, digest, count) ORDER BY id), '[]') FROM tallies WHERE model_id = ${modelId}::uuid`,
  );
  const known = new Map(rows.map(([, digest]) => [digest, contents.get(digest)]));
  const unknown = rows.filter(([, digest]) => !known.get(digest)).map(([id]) => id);
  for (const [digest, profile, rosters] of unknown.length > 0 ? await readContents(db, unknown) : []) {
    known.set(digest, { profile, rosters });
    contents.set(digest, { profile, rosters });
  }
  const tallies = rows.flatMap(([id, digest, count]) => {
    const content = known.get(digest);
    return content ? { id, digest, count, profile: content.profile, rosters: content.rosters } : [];
  });
  // Without the model's lock, a tally can go between the two queries.
  return tallies.length === rows.length ? tallies : readTallies(db, modelId);
}

const readContents = (db: Transaction, ids: string[]) =>
  queryJson<[digest: string, profile: Profile, rosters: Rosters][]>(
    db,
    sql`SELECT coalesce(json_agg(json_build_array(digest, profile::json, rosters)), '[]') FROM tallies WHERE id = ANY (${ids}::bigint[])`,
  );
