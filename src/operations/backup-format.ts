import { createHash } from 'node:crypto';
import { createReadStream } from 'node:fs';
import { join } from 'node:path';
import { z } from 'zod';

const identifier = z.string().regex(/^[a-z_0-9]+$/);
const sha256 = z.string().regex(/^[0-9a-f]{64}$/);

/** A backup is a folder: this manifest, each table in COPY's text format, and the blobs. The manifest is written last. */
export const manifestSchema = z.object({
  format: z.literal(1),
  createdAt: z.string(),
  migrations: z.array(z.string()),
  /** In an order in which they can be loaded. */
  tables: z.array(z.object({ name: identifier, columns: z.array(identifier), sha256 })),
  blobs: z.array(z.object({ tenantId: z.uuid(), sha256 })),
});
export type Manifest = z.infer<typeof manifestSchema>;

export const manifestPath = (folder: string) => join(folder, 'manifest.json');
export const tablePath = (folder: string, name: string) => join(folder, 'tables', `${name}.tsv`);
export const blobPath = (folder: string, hash: string) => join(folder, 'blobs', hash);

export const copyTarget = ({ name, columns }: { name: string; columns: string[] }) =>
  `"${name}" (${columns.map((column) => `"${column}"`).join(', ')})`;

export async function hashFile(path: string): Promise<string> {
  const hash = createHash('sha256');
  for await (const chunk of createReadStream(path)) hash.update(chunk as Buffer);
  return hash.digest('hex');
}
