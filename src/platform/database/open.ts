import { access, constants } from 'node:fs/promises';
import { ensureDataDir, lockDataDir } from '../data-lock.ts';
import type { Settings } from '../settings.ts';
import type { Teardown } from '../teardown.ts';
import { startEmbeddedPostgres } from './embedded-postgres.ts';

/** The URL of the external database, or of an embedded one that now runs until the teardown. */
export async function openDatabase({ env }: Settings, teardown: Teardown): Promise<string> {
  const dataDir = env.TWINBANK_DATA_DIR;
  if (env.DATABASE_URL) {
    await ensureDataDir(dataDir, () => access(dataDir, constants.W_OK));
    return env.DATABASE_URL;
  }
  teardown.add(await lockDataDir(dataDir));
  const postgres = await startEmbeddedPostgres(dataDir);
  teardown.add(() => postgres.stop());
  return postgres.url;
}
