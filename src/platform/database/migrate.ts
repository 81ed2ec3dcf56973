import { randomUUID } from 'node:crypto';
import { readdir, readFile } from 'node:fs/promises';
import { join } from 'node:path';
import pg from 'pg';
import { sha256Hex } from '../../formats/byte-source.ts';
import { packagePath } from '../package-root.ts';
import { messageOf, StartupError } from '../startup-error.ts';

const MIGRATIONS = packagePath('prisma/migrations');

/** Prisma's own ledger, so that `prisma migrate` and the server agree on what has been applied. */
const LEDGER = `
  CREATE TABLE IF NOT EXISTS _prisma_migrations (
    id varchar(36) PRIMARY KEY, checksum varchar(64) NOT NULL, finished_at timestamptz,
    migration_name varchar(255) NOT NULL, logs text, rolled_back_at timestamptz,
    started_at timestamptz NOT NULL DEFAULT now(), applied_steps_count integer NOT NULL DEFAULT 0)`;

/**
 * Applies what is missing, in one transaction. Replicas that start together wait for the first.
 * Prisma's own command needs a native engine that is downloaded at install time; this needs nothing.
 */
export async function migrate(url: string): Promise<string[]> {
  const client = await connect(url);
  try {
    await client.query('BEGIN');
    const applied = await applyMigrations(client, await migrationNames());
    await client.query('COMMIT');
    return applied;
  } catch (error) {
    throw error instanceof pg.DatabaseError
      ? new StartupError(`Cannot migrate the database: ${error.message}.`)
      : error;
  } finally {
    await client.end();
  }
}

/** Brings the schema up to these migrations, within the caller's transaction. Returns those that were missing. */
export async function applyMigrations(client: pg.Client, wanted: string[]): Promise<string[]> {
  await client.query(`SELECT pg_advisory_xact_lock(hashtext('twinbank migrations')); ${LEDGER}`);
  const { rows } = await client.query<{ name: string }>('SELECT migration_name AS name FROM _prisma_migrations');
  const unknown = rows.find(({ name }) => !wanted.includes(name));
  if (unknown)
    throw new StartupError(
      `The database was written by a newer Twinbank (migration ${unknown.name}). Upgrade this one.`,
    );
  const missing = wanted.filter((name) => !rows.some((row) => row.name === name));
  for (const name of missing) {
    const sql = await readFile(join(MIGRATIONS, name, 'migration.sql'), 'utf8');
    await client.query(sql);
    await client.query(
      'INSERT INTO _prisma_migrations (id, checksum, migration_name, finished_at, applied_steps_count) VALUES ($1, $2, $3, now(), 1)',
      [randomUUID(), sha256Hex(sql), name],
    );
  }
  return missing;
}

export async function migrationNames(): Promise<string[]> {
  const entries = await readdir(MIGRATIONS, { withFileTypes: true });
  return entries
    .filter((entry) => entry.isDirectory())
    .map((entry) => entry.name)
    .sort();
}

export async function connect(connectionString: string): Promise<pg.Client> {
  const client = new pg.Client({ connectionString, connectionTimeoutMillis: 10_000 }).on('error', () => undefined);
  await client.connect().catch((error: unknown) => {
    throw new StartupError(
      `Cannot connect to PostgreSQL at ${new URL(connectionString).host}: ${messageOf(error)}. Check DATABASE_URL.`,
    );
  });
  return client;
}
