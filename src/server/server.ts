import 'reflect-metadata';
import type { AddressInfo } from 'node:net';
import type { NestFastifyApplication } from '@nestjs/platform-fastify';
import { ApiTokensService } from '../access/api-tokens.service.ts';
import { Lineage } from '../operations/lineage.ts';
import { openBlobStore } from '../platform/blobs/open-store.ts';
import { Clock } from '../platform/clock.ts';
import { Database } from '../platform/database/database.ts';
import { checkDatabase } from '../platform/database/fitness.ts';
import { DatabaseLink } from '../platform/database/link.ts';
import { migrate } from '../platform/database/migrate.ts';
import { openDatabase } from '../platform/database/open.ts';
import { Jobs } from '../platform/jobs/jobs.ts';
import { Log } from '../platform/log.ts';
import type { Settings } from '../platform/settings.ts';
import { errorCode, messageOf, StartupError } from '../platform/startup-error.ts';
import { Teardown } from '../platform/teardown.ts';
import { loadTls } from '../platform/tls.ts';
import { createApp } from './app.ts';

export interface RunningServer {
  url: string;
  /** The admin token, on the one start that made it. */
  newAdminToken: string | null;
  stop(): Promise<void>;
}

const DRAIN_MS = 5000;

/** A connection that finds the kernel's queue full tries again only after a second. Linux allows this many by default. */
const BACKLOG = 4096;

export async function startServer(settings: Settings): Promise<RunningServer> {
  const { env } = settings;
  const teardown = new Teardown();
  try {
    const log = new Log(settings);
    const tls = loadTls(settings);
    const databaseUrl = await openDatabase(settings, teardown);
    for (const warning of await checkDatabase(databaseUrl)) log.warn(warning);
    const migrations = await migrate(databaseUrl);
    const clock = new Clock();
    const lineage = new Lineage(log, clock);
    const database = new Database(await DatabaseLink.open(databaseUrl, log, (client) => lineage.check(client)));
    teardown.add(() => database.close());
    teardown.add(lineage.follow(database.hotPool));
    const jobs = await Jobs.connect(database.link, env.REDIS_URL, log);
    teardown.add(() => jobs.close());
    const blobs = await openBlobStore(settings);
    const app = await createApp({ settings, log, clock, database, jobs, blobs }, tls);
    teardown.add(() => close(app));

    const tokens = app.get(ApiTokensService);
    if (env.TWINBANK_ADMIN_TOKEN) await tokens.ensureFirst(env.TWINBANK_ADMIN_TOKEN);
    const url = await listen(app, settings);
    if (env.DATABASE_URL && migrations.length > 0) log.info('Migrated the database.', { migrations });
    if (settings.hasDuty('worker')) jobs.work();
    // Only now, so that a start which fails cannot use up the one showing of the token.
    return { url, newAdminToken: await tokens.ensureFirst(), stop: () => teardown.run() };
  } catch (error) {
    await teardown.run();
    throw error;
  }
}

async function listen(app: NestFastifyApplication, { env }: Settings): Promise<string> {
  const { TWINBANK_HOST: host, TWINBANK_PORT: port } = env;
  await app.listen({ port, host, backlog: BACKLOG }).catch((error: unknown) => {
    throw new StartupError(
      errorCode(error) === 'EADDRINUSE'
        ? `Port ${port} on ${host} is in use. Stop what is using it, or pass another --port.`
        : `Cannot listen on ${host} port ${port} (${messageOf(error)}). Check --host and --port.`,
    );
  });
  const bound = app.getHttpServer().address() as AddressInfo;
  return `${env.TWINBANK_TLS_CERT ? 'https' : 'http'}://${host.includes(':') ? `[${host}]` : host}:${bound.port}`;
}

/** Requests under way get a moment to finish. Downloads that are cut off resume. */
async function close(app: NestFastifyApplication): Promise<void> {
  const server = app.getHttpServer();
  const idle = setInterval(() => server.closeIdleConnections(), 50);
  const cutOff = setTimeout(() => server.closeAllConnections(), DRAIN_MS);
  await app.close().finally(() => {
    clearInterval(idle);
    clearTimeout(cutOff);
  });
}
