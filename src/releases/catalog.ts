import { parseCertificate } from '../formats/signature/certificates.ts';
import { pathToTrust } from '../formats/signature/audit.ts';
import { modelInclude, type ModelRow } from '../models/models.service.ts';
import { plannedModel } from '../models/planned-model.ts';
import { trustListOf } from '../models/trust-list.ts';
import type { Model, Release } from '../decisions/catalog.ts';
import type { Release as ReleaseRow, Transaction } from '../platform/database/database.ts';
import type { ReleaseFile } from '../protocol/api/releases.ts';
import type { Filter } from '../protocol/filter.ts';
import type { BlockReach } from '../protocol/states.ts';

export const filesOf = (row: ReleaseRow) => row.files as ReleaseFile[];

export const imagesOf = (files: ReleaseFile[]) =>
  files.flatMap((file) => file.images).sort((a, b) => a.index - b.index);

/** Names the firmware itself, whatever its version and its signature. */
export const payloadOf = (files: ReleaseFile[]) =>
  imagesOf(files)
    .map(({ payloadSha256 }) => payloadSha256)
    .join();

export function blockOf({ payload }: ReleaseRow, { blocks }: ModelRow) {
  const block = blocks.find((one) => one.payload === payload);
  return block && { ...block, takesBack: block.takesBack as BlockReach };
}

/** A model and all its releases, as decisions see them. */
export async function loadCatalog(db: Transaction, modelId: string): Promise<Model> {
  const row = await db.model.findUniqueOrThrow({ where: { id: modelId }, include: modelInclude });
  const releases = await db.release.findMany({ where: { modelId } });
  return plannedModel(
    row,
    releases.map((release) => plannedRelease(release, row)),
  );
}

export function plannedRelease(row: ReleaseRow, model: ModelRow): Release {
  const files = filesOf(row);
  const block = blockOf(row, model);
  return {
    id: row.id,
    version: row.version,
    trial: row.trial,
    fwVersions: imagesOf(files).map((image) => image.fwVersion ?? 0),
    // An uploaded name might begin with a dot, which would block a board's updates for good.
    files: files.map(({ sha256, size }, index) => ({
      name: `update-${index + 1}-${sha256.slice(0, 8)}.cap`,
      sha256,
      size,
    })),
    payload: row.payload,
    blocked: block !== undefined,
    block: block && { takesBack: block.takesBack, at: block.at.getTime() },
    trusted: isTrusted(row, model),
    requiresId: row.requiresId,
    filter: row.filter as Filter | null,
  };
}

/** Decoding certificates is slow, and a revert waits for the catalog. A release's chains never change. */
const trustByRelease = new Map<string, { terms: string; trusted: boolean }>();

export function isTrusted(row: ReleaseRow, model: ModelRow): boolean {
  const known = trustByRelease.get(row.id);
  const terms = [model.allowUnsigned, ...model.certificates.map(({ fingerprint }) => fingerprint).sort()].join();
  const trusted = known?.terms === terms ? known.trusted : chainsHold(row, model);
  trustByRelease.set(row.id, { terms, trusted });
  return trusted;
}

function chainsHold(row: ReleaseRow, model: ModelRow): boolean {
  const trusted = trustListOf(model);
  return (row.chains as string[][]).every((chain) => {
    const certificates = chain.map((der) => parseCertificate(Buffer.from(der, 'base64')));
    return chain.length === 0 ? model.allowUnsigned : pathToTrust(certificates, trusted) !== null;
  });
}

/** The newest first. */
export const releasesOfTenant = (db: Transaction, tenantId: string) =>
  db.$queryRaw<{ id: string; modelId: string; version: string; blocked: boolean }[]>`
    SELECT id, model_id AS "modelId", version, EXISTS (
      SELECT FROM blocks b WHERE b.model_id = releases.model_id AND b.payload = releases.payload) AS blocked
    FROM releases WHERE tenant_id = ${tenantId}::uuid ORDER BY id DESC`;
