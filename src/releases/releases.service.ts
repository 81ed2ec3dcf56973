import { Injectable } from '@nestjs/common';
import { CountingService } from '../counting/counting.service.ts';
import { audit } from '../events/audit.ts';
import { modelInclude, type ModelRow, ModelsService, touchCatalog } from '../models/models.service.ts';
import { Database, type Release } from '../platform/database/database.ts';
import { byId, newestFirst, type Page, pageOf, type PageQuery } from '../platform/http/page.ts';
import { conflict, Problem, unprocessable } from '../platform/http/problem.ts';
import type { Actor } from '../platform/http/route.ts';
import type { ReleaseView } from '../protocol/api/releases.ts';
import type { Filter } from '../protocol/filter.ts';
import { blockOf, filesOf, isTrusted } from './catalog.ts';
import { needFor } from './in-use.ts';
import { ReleaseBlobsService } from './release-blobs.service.ts';

export interface ReleaseName {
  model: string;
  version: string;
}

type ReleaseRow = Release & { requires: Pick<Release, 'version'> | null };

const requires = { select: { version: true } };

@Injectable()
export class ReleasesService {
  constructor(
    private readonly db: Database,
    private readonly models: ModelsService,
    private readonly blobs: ReleaseBlobsService,
    private readonly counting: CountingService,
  ) {}

  async named(model: Pick<ModelRow, 'id' | 'name'>, version: string): Promise<ReleaseRow> {
    const release = await this.db.release.findUnique({
      where: { modelId_version: { modelId: model.id, version } },
      include: { requires },
    });
    if (!release) throw new Problem(404, 'not-found', `Model "${model.name}" has no release "${version}".`);
    return release;
  }

  /** The id of the release that devices with no way back of their own are to take in place of this one. */
  async fallbackFor(
    release: Release,
    model: Pick<ModelRow, 'id' | 'name'>,
    version?: string,
  ): Promise<string | undefined> {
    if (version === release.version) throw unprocessable('bad-fallback', `${version} cannot be its own fallback.`);
    return version === undefined ? undefined : (await this.named(model, version)).id;
  }

  async get(actor: Actor, name: ReleaseName): Promise<ReleaseView> {
    const model = await this.models.named(actor, name.model);
    return releaseView(await this.named(model, name.version), model);
  }

  async list(actor: Actor, query: PageQuery & { model?: string }): Promise<Page<ReleaseView>> {
    const modelId = query.model && (await this.models.named(actor, query.model)).id;
    const rows = await this.db.release.findMany({
      ...newestFirst(query, { tenantId: actor.tenantId, modelId }),
      include: { model: { include: modelInclude }, requires },
    });
    return pageOf(rows, query, byId, (row) => releaseView(row, row.model));
  }

  async clear(actor: Actor, name: ReleaseName): Promise<ReleaseView> {
    const release = await this.named(await this.models.named(actor, name.model), name.version);
    const { modelId } = release;
    await this.db.$transaction(async (tx) => {
      await touchCatalog(tx, modelId);
      await tx.block.deleteMany({ where: { modelId, payload: release.payload } });
      await audit(tx, actor, 'release.clear', `${name.model} ${name.version}`);
    });
    return this.get(actor, name);
  }

  async remove(actor: Actor, name: ReleaseName): Promise<undefined> {
    const release = await this.named(await this.models.named(actor, name.model), name.version);
    await this.counting.upToDate(release.modelId, [], async (tallies) => {
      const { tx } = tallies;
      await touchCatalog(tx, release.modelId);
      const need = await needFor(release.id, tallies);
      if (need) throw conflict('in-use', `Release ${release.version} cannot be deleted: ${need}.`);
      await tx.rollout.deleteMany({ where: { releaseId: release.id } });
      await tx.release.delete({ where: { id: release.id } });
      await audit(tx, actor, 'release.delete', `${name.model} ${name.version}`);
    });
    await this.blobs.discardUnused(actor.tenantId, filesOf(release));
  }
}

export function releaseView(row: ReleaseRow, model: ModelRow): ReleaseView {
  const { id, version, description, trial, warnings } = row;
  const block = blockOf(row, model);
  const twin = block && block.version !== version ? `It has the same firmware as ${block.version}. ` : '';
  const createdAt = row.createdAt.toISOString();
  return {
    id,
    model: model.name,
    version,
    description,
    trial,
    requires: row.requires?.version ?? null,
    filter: row.filter as Filter | null,
    files: filesOf(row),
    warnings,
    blockedReason: block ? twin + block.reason : null,
    takesBack: block?.takesBack ?? null,
    trusted: isTrusted(row, model),
    createdAt,
  };
}
