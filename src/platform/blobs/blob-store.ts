import type { Readable } from 'node:stream';

/** A blob is named by its content. Tenants share none, so one cannot learn what another has uploaded. */
export interface BlobKey {
  tenantId: string;
  sha256: string;
}

export type StoredBlob = BlobKey & { storedAt: Date };

/** Null for a name that is not the store's own. */
export function blobKeyOf(name: string): BlobKey | null {
  const [, tenantId, sha256] = /^([0-9a-f-]{36})\/([0-9a-f]{64})$/.exec(name) ?? [];
  return tenantId && sha256 ? { tenantId, sha256 } : null;
}

export interface ByteRange {
  start: number;
  /** Inclusive. */
  end: number;
}

export abstract class BlobStore {
  /** It gives URLs of its own. */
  presigns = false;

  /** Stores a local file durably. A blob that is already there is replaced, which mends a corrupted one. */
  abstract put(key: BlobKey, path: string): Promise<void>;

  abstract read(key: BlobKey, range?: ByteRange): Promise<Readable>;

  /** A URL that needs no token, or null where the server must serve the file. */
  abstract presign(key: BlobKey): Promise<string | null>;

  abstract remove(key: BlobKey): Promise<void>;

  abstract list(): AsyncIterable<StoredBlob>;

  /** Fails, with the cause and a remedy, if the store cannot be reached. */
  abstract check(): Promise<void>;
}
