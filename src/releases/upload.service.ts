import { mkdir, mkdtemp, rm } from 'node:fs/promises';
import { join } from 'node:path';
import { isDeepStrictEqual } from 'node:util';
import { Injectable } from '@nestjs/common';
import { audit } from '../events/audit.ts';
import { filterWarnings } from '../groups/filter-warnings.ts';
import { type ModelRow, ModelsService, touchCatalog } from '../models/models.service.ts';
import { hashesOf, sameSet } from '../decisions/catalog.ts';
import { Clock } from '../platform/clock.ts';
import { Database, json, lock, type Release, type Transaction } from '../platform/database/database.ts';
import { conflict } from '../platform/http/problem.ts';
import type { Actor } from '../platform/http/route.ts';
import { Settings } from '../platform/settings.ts';
import type { ReleaseView } from '../protocol/api/releases.ts';
import type { Filter } from '../protocol/filter.ts';
import { descriptionOf, requirementWarnings, versionOf } from './cabinet-terms.ts';
import { unpackCabinets } from './cabinets.ts';
import { filesOf, payloadOf } from './catalog.ts';
import { bridgeOf, checkedFilter } from './conditions.ts';
import type { ReceivedFile } from './receive.ts';
import { ReleaseBlobsService } from './release-blobs.service.ts';
import { releaseView } from './releases.service.ts';
import { fwVersionsOf, requireOwnVersions } from './versions.ts';
import { vet, type VettedRelease } from './vetting.ts';

export interface Upload {
  model: string;
  /** Default: that of its cabinet. */
  version?: string;
  requires?: string;
  filter?: Filter;
  waiveRequirements: boolean;
  allowNoTrial: boolean;
  receive(folder: string): Promise<ReceivedFile[]>;
}

interface Draft extends VettedRelease {
  version: string;
  description: string | null;
  requiresId: string | null;
  filter: Filter | null;
}

export const uploadsFolder = ({ env }: Settings) => join(env.TWINBANK_DATA_DIR, 'uploads');

@Injectable()
export class UploadService {
  constructor(
    private readonly db: Database,
    private readonly settings: Settings,
    private readonly clock: Clock,
    private readonly models: ModelsService,
    private readonly blobs: ReleaseBlobsService,
  ) {}

  async upload(actor: Actor, upload: Upload): Promise<ReleaseView> {
    const model = await this.models.named(actor, upload.model);
    await mkdir(uploadsFolder(this.settings), { recursive: true });
    const folder = await mkdtemp(join(uploadsFolder(this.settings), 'release-'));
    try {
      const unpacked = await unpackCabinets(await upload.receive(folder), model.imageTypes);
      const { capsules: files, components } = unpacked;
      const { version, warnings: onVersion } = versionOf(components, upload.version);
      const vetted = await vet(files, model, upload.allowNoTrial, this.clock.now());
      const releases = await this.db.release.findMany({ where: { modelId: model.id }, orderBy: { id: 'asc' } });
      const bridge = bridgeOf({ version, files: vetted.files, components, requires: upload.requires }, releases, model);
      const onRequirements = requirementWarnings(components, bridge, upload.waiveRequirements);
      const warnings = [...vetted.warnings, ...unpacked.warnings, ...onVersion, ...onRequirements];
      const draft = {
        ...vetted,
        version,
        description: descriptionOf(components),
        warnings,
        requiresId: bridge?.id ?? null,
        filter: checkedFilter(upload.filter),
      };
      const release = await this.db
        .$transaction(async (tx) => {
          const row = await record(tx, actor, model, draft);
          await this.blobs.keep(tx, actor.tenantId, files);
          // Last, as it locks the model's row, which a fleet revert must never wait for.
          await touchCatalog(tx, model.id);
          return row;
        })
        .catch(async (error: unknown) => {
          await this.blobs.discardUnused(actor.tenantId, files);
          throw error;
        });
      // These depend on today's fleet, so they are not stored.
      const onFilter = await filterWarnings(this.db, actor.tenantId, draft.filter);
      return releaseView({ ...release, requires: bridge, warnings: [...release.warnings, ...onFilter] }, model);
    } finally {
      await rm(folder, { recursive: true, force: true });
    }
  }
}

async function record(tx: Transaction, actor: Actor, model: ModelRow, vetted: Draft): Promise<Release> {
  const { version, description, requiresId, filter } = vetted;
  await lock(tx, `releases ${model.id}`);
  const others = await tx.release.findMany({ where: { modelId: model.id }, orderBy: { id: 'asc' } });
  const hashes = hashesOf(vetted.files);
  const twin = others.find((other) => sameSet(hashesOf(filesOf(other)), hashes));
  const namesake = others.find((other) => other.version === version);
  const sameFiles = namesake && sameSet(hashesOf(filesOf(namesake)), hashes);
  if (sameFiles && namesake.requiresId === requiresId && isDeepStrictEqual(namesake.filter, filter)) return namesake;
  if (namesake)
    throw conflict(
      'immutable',
      `Release ${version} exists with ${sameFiles ? 'another --requires or --where' : 'other files'}, and releases never change. Use a new version.`,
    );

  const { trial, files, chains } = vetted;
  requireOwnVersions(files, others, model);
  const warnings = [...vetted.warnings, ...comparedWith(twin, others.at(-1), vetted)];
  const data = {
    tenantId: actor.tenantId,
    modelId: model.id,
    version,
    description,
    requiresId,
    filter: filter ?? undefined,
    trial,
    files: json(files),
    payload: payloadOf(files),
    chains,
    warnings,
  };
  await audit(tx, actor, 'release.upload', `${model.name} ${version}`, { files: hashes, requiresId, filter });
  return tx.release.create({ data });
}

function comparedWith(twin: Release | undefined, latest: Release | undefined, { files }: VettedRelease): string[] {
  if (twin) return [`It has the same files as ${twin.version}, so boards cannot tell the two apart.`];
  const [own, earlier] = [fwVersionsOf(files), latest ? fwVersionsOf(filesOf(latest)) : []];
  const rises = own.some((version, image) => version === null || version > (earlier[image] ?? -1));
  return latest && !rises
    ? [`Its firmware version (${own.join('/')}) is not above that of ${latest.version} (${earlier.join('/')}).`]
    : [];
}
