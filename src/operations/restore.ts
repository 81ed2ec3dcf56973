import { createReadStream } from 'node:fs';
import { readFile } from 'node:fs/promises';
import { pipeline } from 'node:stream/promises';
import type pg from 'pg';
import { from as copyFrom } from 'pg-copy-streams';
import type { BlobStore } from '../platform/blobs/blob-store.ts';
import { connect } from '../platform/database/connect.ts';
import { applyMigrations, migrationNames } from '../platform/database/migrate.ts';
import { Keyring } from '../platform/encryption/keyring.ts';
import { reencrypt } from '../platform/encryption/stored-secrets.ts';
import { StartupError } from '../platform/startup-error.ts';
import {
  blobPath,
  copyTarget,
  hashFile,
  type Manifest,
  manifestPath,
  manifestSchema,
  tablePath,
} from './backup-format.ts';
import { pauseRollouts } from './lost-writes.ts';

const RESET_SEQUENCES = `
  SELECT format('SELECT setval(%L, max(%I)) FROM %I', pg_get_serial_sequence(quote_ident(table_name), column_name), column_name, table_name) AS statement
  FROM information_schema.columns WHERE table_schema = current_schema() AND table_name = $1 AND column_default LIKE 'nextval%'`;

/** Checks every file of a backup, before anything is written. */
export async function readBackup(folder: string): Promise<Manifest> {
  const manifest = await readFile(manifestPath(folder), 'utf8')
    .then((text) => manifestSchema.parse(JSON.parse(text)))
    .catch(() =>
      Promise.reject(
        new StartupError(
          `${folder} has no sound manifest.json: it is not a finished backup, or is from a newer Twinbank.`,
        ),
      ),
    );
  const known = await migrationNames();
  if (manifest.migrations.some((name) => !known.includes(name)))
    throw new StartupError(`${folder} was written by a newer Twinbank. Upgrade this one.`);
  const files = [
    ...manifest.tables.map(({ name, sha256 }) => ({ path: tablePath(folder, name), sha256 })),
    ...manifest.blobs.map(({ sha256 }) => ({ path: blobPath(folder, sha256), sha256 })),
  ];
  for (const { path, sha256 } of files) {
    if ((await hashFile(path).catch(() => null)) !== sha256)
      throw new StartupError(`${path} is missing or has changed since the backup. Nothing was restored.`);
  }
  return manifest;
}

/** Loads a backup into an empty database, under the schema of its own time, and then migrates it. All or nothing. */
export async function restore(
  databaseUrl: string,
  store: BlobStore,
  folder: string,
  manifest: Manifest,
  secretKeys: readonly string[],
): Promise<void> {
  const keyring = new Keyring(secretKeys);
  const client = await connect(databaseUrl);
  try {
    await client.query('BEGIN');
    const { rows } = await client.query<{ used: boolean }>("SELECT to_regclass('tenants') IS NOT NULL AS used");
    if (rows[0]?.used)
      throw new StartupError(
        'The database already holds an installation. Restore into a new data folder or an empty database.',
      );
    await applyMigrations(client, manifest.migrations);
    for (const table of manifest.tables) await loadTable(client, folder, table);
    await applyMigrations(client, await migrationNames());
    await reencrypt(client, keyring);
    await pauseRollouts(client, 'restore', new Date());
    for (const blob of manifest.blobs) await store.put(blob, blobPath(folder, blob.sha256));
    await client.query('COMMIT; ANALYZE');
  } finally {
    await client.end();
  }
}

/**
 * The triggers of later tables add rows to this one, as those of `devices` do to `changed_devices`. So its sequences
 * pass the loaded ids at once. A backup lists such a table before those whose triggers add to it.
 */
async function loadTable(client: pg.Client, folder: string, table: Manifest['tables'][number]): Promise<void> {
  await pipeline(
    createReadStream(tablePath(folder, table.name)),
    client.query(copyFrom(`COPY ${copyTarget(table)} FROM STDIN`)),
  );
  const { rows } = await client.query<{ statement: string }>(RESET_SEQUENCES, [table.name]);
  for (const { statement } of rows) await client.query(statement);
}
