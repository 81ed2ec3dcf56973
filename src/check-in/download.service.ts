import type { Readable } from 'node:stream';
import { Injectable } from '@nestjs/common';
import { LRUCache } from 'lru-cache';
import { requireAdmitted, unknownDevice } from '../devices/identity.service.ts';
import { type CapsuleFile, hashesOf, sameSet } from '../decisions/catalog.ts';
import { type BlobKey, BlobStore, type ByteRange } from '../platform/blobs/blob-store.ts';
import { Clock } from '../platform/clock.ts';
import { Database } from '../platform/database/database.ts';
import { within } from '../platform/deadline.ts';
import { notFound, unavailable } from '../platform/http/problem.ts';
import type { DeviceCredential } from '../platform/http/route.ts';
import { Log } from '../platform/log.ts';
import { deviceProtocol } from '../protocol/api/device-protocol.ts';
import { CapsuleCache, partOf } from './capsule-cache.ts';
import { DeviceReader } from './device-reader.ts';
import { ModelCache, type ModelContext } from './model-cache.ts';

export interface Download {
  size: number;
  open(range?: ByteRange): Promise<Buffer | Readable>;
  /** To be called once its last byte has been sent. */
  ended(): Promise<void>;
}

/** Not after a quick download: the report that got the order may be unwritten still, and would be taken for an older one. */
const NOTE_SEEN = `
  UPDATE presence SET last_seen_at = $2 WHERE device_id = $1 AND last_seen_at < $2
    AND EXISTS (SELECT FROM members WHERE device_id = $1 AND download IS NOT NULL AND since < $2::timestamptz - interval '3 seconds')`;

const NOTE_FETCHED = `
  UPDATE members SET download = jsonb_set(download, '{files}', (download -> 'files') - $3::text), since = $2, overdue = false, revision = revision + 1
   WHERE device_id = $1 AND download -> 'files' ? $3::text`;

const LOOK = { patienceMs: 2000, restMs: 2000 };

const PRESIGN = { patienceMs: 2000, restMs: 10_000 };

@Injectable()
export class DownloadService {
  /** Devices fetch from the store, and not from the server. */
  readonly areDirect: boolean;
  private readonly warnOfEnd: (error: unknown) => void;
  private readonly warn: (error: unknown) => void;
  private readonly cache: CapsuleCache;
  private readonly warnOfSigning: (error: unknown) => void;
  private presignsFrom = 0;
  /** A whole fleet may be asking for a file that is missing. */
  private readonly looks = new LRUCache<string, Promise<boolean>>({ max: 1000, ttl: LOOK.restMs });

  constructor(
    private readonly reader: DeviceReader,
    private readonly models: ModelCache,
    private readonly blobs: BlobStore,
    private readonly db: Database,
    private readonly clock: Clock,
    log: Log,
  ) {
    this.areDirect = blobs.presigns;
    this.cache = new CapsuleCache(blobs);
    this.warn = log.throttledWarning('Could not read a capsule from the blob store.');
    this.warnOfEnd = log.throttledWarning('Could not note the end of a download.');
    this.warnOfSigning = log.throttledWarning('Could not sign a URL, so the server serves the files itself.');
  }

  async urlOf({ tenantId }: ModelContext, file: CapsuleFile): Promise<string> {
    const direct = 'bytes' in file ? null : await this.presign({ tenantId, sha256: file.sha256 });
    return direct ?? deviceProtocol.download.path.replace(':sha256', file.sha256);
  }

  /** A device gets the files of its own model, and no others. */
  async find(credential: DeviceCredential, sha256: string): Promise<Download> {
    const lookup = await this.reader.read(credential.deviceId);
    if (!lookup) throw unknownDevice();
    requireAdmitted(lookup.row, credential);
    const { tenantId, files } = await this.models.get(lookup.modelId, lookup.modelRevision);
    const file = files.get(sha256);
    if (!file) throw notFound('file', sha256);
    const open = async (range?: ByteRange) => {
      if ('bytes' in file) return partOf(file.bytes, range);
      return this.cache.read({ tenantId, sha256 }, file.size, range).catch((error: unknown) => {
        this.warn(error);
        throw unavailable('The file cannot be read now. Try again later.', 30);
      });
    };
    const isAwaited = lookup.row?.memberships.some(({ member }) => member.download?.files.includes(sha256));
    const ended = async () => {
      if (isAwaited) await this.noteEnd(credential.deviceId, sha256).catch(this.warnOfEnd);
    };
    return { size: file.size, open, ended };
  }

  /** An agent cannot report while it downloads, so its deadline begins only now. */
  private async noteEnd(deviceId: string, sha256: string): Promise<void> {
    const now = this.clock.now();
    await this.db.hotPool.query(NOTE_SEEN, [deviceId, now]);
    await this.db.hotPool.query(NOTE_FETCHED, [deviceId, now, sha256]);
  }

  /** Names the first of these files that the store cannot give. A store that is only slow is not at fault. */
  async faultInStore({ tenantId, model }: ModelContext, hashes: readonly string[]): Promise<string | undefined> {
    const release = [...model.releases.values()].find(({ files }) => sameSet(hashesOf(files), hashes));
    for (const { sha256, size } of release?.files ?? []) {
      const read = () =>
        this.cache.read({ tenantId, sha256 }, size, { start: 0, end: 0 }).then(
          () => true,
          () => false,
        );
      const look = this.looks.get(tenantId + sha256) ?? within(LOOK.patienceMs, 'The store', read()).catch(() => true);
      if (!this.looks.has(tenantId + sha256)) this.looks.set(tenantId + sha256, look);
      if (!(await look))
        return `the capsule ${sha256} of ${release?.version} is missing from the store, or damaged. Upload that release again.`;
    }
    return undefined;
  }

  /** Signing may wait for a service that hands out credentials. A check-in, which may carry a revert, must not. */
  private async presign(key: BlobKey): Promise<string | null> {
    if (performance.now() < this.presignsFrom) return null;
    try {
      return await within(PRESIGN.patienceMs, "The source of the store's credentials", this.blobs.presign(key));
    } catch (error) {
      this.warnOfSigning(error);
      this.presignsFrom = performance.now() + PRESIGN.restMs;
      return null;
    }
  }
}
