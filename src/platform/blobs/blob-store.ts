import type { Readable } from 'node:stream';

/** A blob is named by its content. Tenants share none, so one cannot learn what another has uploaded. */
export interface BlobKey {
  tenantId: string;
  sha256: string;
}

export interface ByteRange {
  start: number;
  /** Inclusive. */
  end: number;
}

export abstract class BlobStore {
  /** Stores a local file durably. A blob that is already there is replaced, which mends a corrupted one. */
  abstract put(key: BlobKey, path: string): Promise<void>;

  abstract read(key: BlobKey, range?: ByteRange): Promise<Readable>;

  /** A URL that needs no token, where the store can serve files itself. */
  abstract presign(key: BlobKey): Promise<string | null>;

  abstract remove(key: BlobKey): Promise<void>;
}
