import { readdir, rm, stat } from 'node:fs/promises';
import { join } from 'node:path';
import { Injectable } from '@nestjs/common';
import { compactMemberCounts } from '../counting/counting.repository.ts';
import { BlobStore } from '../platform/blobs/blob-store.ts';
import { Clock, secondsAfter } from '../platform/clock.ts';
import { Database, Prisma, sql, type Sql } from '../platform/database/database.ts';
import { Jobs } from '../platform/jobs/jobs.ts';
import { Routines } from '../platform/routines.ts';
import { Settings } from '../platform/settings.ts';
import { ReleaseBlobsService } from '../releases/release-blobs.service.ts';
import { uploadsFolder } from '../releases/upload.service.ts';

const HOUR_MS = 3_600_000;
const DAY_SECONDS = 86_400;
const BATCH = 50_000;

/** Removes what has outlived its use. The audit log and each rollout's own timeline are kept for good. */
@Injectable()
export class HousekeepingService {
  private readonly doneAtStart = new Set<string>();

  constructor(
    private readonly db: Database,
    private readonly clock: Clock,
    private readonly settings: Settings,
    private readonly store: BlobStore,
    private readonly blobs: ReleaseBlobsService,
    private readonly jobs: Jobs,
    routines: Routines,
  ) {
    const chores = new Map([
      ['old-records', () => this.expireRecords()],
      ['unused-blobs', () => this.collectBlobs()],
    ]);
    jobs.handle('housekeeping', async (chore) => chores.get(chore)?.());
    for (const chore of chores.keys()) routines.add('worker', `remove ${chore}`, HOUR_MS, () => this.keepUp(chore));
    // Each process has a folder of its own for uploads, so this is no job for the queue.
    routines.add('api', 'remove abandoned uploads', HOUR_MS, () => this.collectUploads());
  }

  /** A job scheduler gives the chore to one worker each hour. It is done here at start, and if the queue has lost that. */
  private async keepUp(chore: string): Promise<void> {
    const isScheduled = await this.jobs.keepScheduled('housekeeping', chore, HOUR_MS);
    if (!isScheduled || !this.doneAtStart.has(chore)) await this.jobs.runHere('housekeeping', chore);
    this.doneAtStart.add(chore);
  }

  private async expireRecords(): Promise<void> {
    const now = this.clock.now();
    const old = secondsAfter(now, -this.settings.env.TWINBANK_RETENTION_DAYS * DAY_SECONDS);
    await this.expire('used_nonces', sql`expires_at < ${now}`);
    await this.expire('sessions', sql`expires_at < ${now}`);
    await this.expire('events', sql`at < ${old} AND device_id IS NOT NULL`);
    await this.expire('deliveries', sql`created_at < ${old} AND due_at IS NULL`);
    await this.expire(
      'samples',
      sql`at < ${old} AND at < (SELECT max(at) FROM samples later WHERE later.rollout_id = samples.rollout_id)`,
    );
    await this.expire('faults', sql`at < least(${old}, (SELECT min(judged_since) FROM rollouts))`);
    await compactMemberCounts(this.db);
  }

  /** In batches, so that no transaction is long. */
  private async expire(table: string, condition: Sql): Promise<void> {
    const from = Prisma.raw(table);
    while (
      (await this.db
        .$executeRaw`DELETE FROM ${from} WHERE ctid = ANY (ARRAY(SELECT ctid FROM ${from} WHERE ${condition} LIMIT ${BATCH}))`) ===
      BATCH
    );
  }

  /** Only blobs of this installation's tenants, in case another shares the bucket. */
  private async collectBlobs(): Promise<void> {
    const before = secondsAfter(this.clock.now(), -DAY_SECONDS);
    const tenants = new Set((await this.db.tenant.findMany()).map(({ id }) => id));
    for await (const blob of this.store.list()) {
      if (blob.storedAt < before && tenants.has(blob.tenantId)) await this.blobs.discardUnused(blob.tenantId, [blob]);
    }
  }

  /** What a process left behind when it was killed during an upload. */
  private async collectUploads(): Promise<void> {
    const [folder, before] = [uploadsFolder(this.settings), secondsAfter(this.clock.now(), -DAY_SECONDS)];
    for (const name of await readdir(folder).catch(() => [])) {
      if ((await stat(join(folder, name))).mtime < before)
        await rm(join(folder, name), { recursive: true, force: true });
    }
  }
}
