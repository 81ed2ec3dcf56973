import { createWriteStream } from 'node:fs';
import { mkdir, readdir, writeFile } from 'node:fs/promises';
import { join } from 'node:path';
import type { Readable } from 'node:stream';
import { pipeline } from 'node:stream/promises';
import type pg from 'pg';
import { to as copyTo } from 'pg-copy-streams';
import type { BlobStore } from '../platform/blobs/blob-store.ts';
import type { Prisma } from '../platform/database/database.ts';
import { connect } from '../platform/database/connect.ts';
import { Keyring } from '../platform/encryption/keyring.ts';
import { findReplacements, type Replacement } from '../platform/encryption/stored-secrets.ts';
import { messageOf, StartupError } from '../platform/startup-error.ts';
import { blobPath, hashFile, type Manifest, manifestPath, tablePath } from './backup-format.ts';

/** Loading the other tables fills these, or has a worker do so. */
type FilledByTriggers = 'MemberCount' | 'DueModel';

/** Each after those that it refers to. Events come before webhooks, so that loading them sends nothing again. */
const TABLES = {
  Tenant: 'tenants',
  Event: 'events',
  AuditEntry: 'audit_log',
  ApiToken: 'api_tokens',
  Session: 'sessions',
  ServerKey: 'server_keys',
  Pulse: 'pulse',
  UsedNonce: 'used_nonces',
  Install: 'installs',
  Model: 'models',
  Block: 'blocks',
  Certificate: 'certificates',
  EnrollmentToken: 'enrollment_tokens',
  Release: 'releases',
  ChangedDevice: 'changed_devices',
  Device: 'devices',
  Presence: 'presence',
  Fault: 'faults',
  Group: 'groups',
  GroupDevice: 'group_devices',
  SavedPolicy: 'policies',
  Rollout: 'rollouts',
  Member: 'members',
  Tally: 'tallies',
  TallyEntry: 'tally_entries',
  Sample: 'samples',
  Chart: 'symptom_charts',
  Webhook: 'webhooks',
  Delivery: 'deliveries',
} satisfies Record<Exclude<keyof typeof Prisma.ModelName, FilledByTriggers>, string>;

/** One consistent snapshot, taken while the server runs. It holds the server's keys, so only its owner may read it. */
export async function backUp(
  databaseUrl: string,
  store: BlobStore,
  folder: string,
  secretKeys: readonly string[],
): Promise<Manifest> {
  const keyring = new Keyring(secretKeys);
  if ((await readdir(folder).catch(() => [])).length > 0)
    throw new StartupError(`${folder} is not empty. Name a new folder.`);
  const client = await connect(databaseUrl);
  try {
    // A migration under way could change the tables between two of them.
    await client.query(`SELECT pg_advisory_lock_shared(hashtext('twinbank migrations'))`);
    await client.query('BEGIN ISOLATION LEVEL REPEATABLE READ READ ONLY');
    const migrations = await client.query<{ name: string }>(
      'SELECT migration_name AS name FROM _prisma_migrations ORDER BY 1',
    );
    const { rows: blobs } = await client.query<Manifest['blobs'][number]>(
      `SELECT DISTINCT tenant_id AS "tenantId", file ->> 'sha256' AS sha256 FROM releases, jsonb_array_elements(files) file ORDER BY 1, 2`,
    );
    // A backup needs no key: with none, secrets are copied as they are stored.
    const replacements = secretKeys.length > 0 ? await findReplacements(client, keyring) : [];
    for (const part of ['tables', 'blobs']) await mkdir(join(folder, part), { recursive: true, mode: 0o700 });
    const tables = await saveTables(client, folder, replacements);
    await client.query('SELECT pg_advisory_unlock_all()');
    for (const blob of blobs) await saveBlob(store, blob, blobPath(folder, blob.sha256));
    const manifest: Manifest = {
      format: 1,
      createdAt: new Date().toISOString(),
      migrations: migrations.rows.map(({ name }) => name),
      tables,
      blobs,
    };
    await writeFile(manifestPath(folder), `${JSON.stringify(manifest, null, 2)}\n`, { flush: true });
    return manifest;
  } finally {
    await client.end();
  }
}

async function saveTables(client: pg.Client, folder: string, replacements: Replacement[]): Promise<Manifest['tables']> {
  const tables = [];
  for (const name of Object.values(TABLES)) {
    const { rows } = await client.query<{ name: string }>(
      'SELECT attname AS name FROM pg_attribute WHERE attrelid = to_regclass($1) AND attnum > 0 AND NOT attisdropped ORDER BY attnum',
      [name],
    );
    // A database of an earlier version lacks the later tables.
    if (rows.length === 0) continue;
    const table = { name, columns: rows.map((row) => row.name) };
    const values = table.columns.map((column) => valueOf(client, name, column, replacements));
    const content = client.query(copyTo(`COPY (SELECT ${values.join(', ')} FROM "${name}") TO STDOUT`));
    tables.push({ ...table, sha256: await save(content, tablePath(folder, name)) });
  }
  return tables;
}

/** The server may not have restarted since its key was set, so secrets are encrypted on their way out. */
function valueOf(client: pg.Client, table: string, column: string, replacements: Replacement[]): string {
  const own = replacements.filter((replacement) => replacement.column === `${table}.${column}`);
  if (own.length === 0) return `"${column}"`;
  const byId = JSON.stringify(Object.fromEntries(own.map(({ id, current }) => [id, current])));
  return `coalesce(${client.escapeLiteral(byId)}::jsonb ->> id::text, "${column}")`;
}

async function saveBlob(store: BlobStore, blob: Manifest['blobs'][number], path: string): Promise<void> {
  const unusable = (cause: string) =>
    new StartupError(
      `The stored capsule ${blob.sha256} ${cause}. Upload its release again, which mends it, and back up anew.`,
    );
  const content = await store
    .read(blob)
    .catch((error: unknown) => Promise.reject(unusable(`cannot be read (${messageOf(error)})`)));
  if ((await save(content, path)) !== blob.sha256) throw unusable('is corrupted');
}

async function save(content: Readable, path: string): Promise<string> {
  await pipeline(content, createWriteStream(path, { mode: 0o600, flush: true }));
  return hashFile(path);
}
