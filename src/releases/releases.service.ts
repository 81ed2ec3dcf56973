import { Injectable } from '@nestjs/common';
import { audit } from '../events/audit.ts';
import { counted } from '../formats/text.ts';
import { type ModelRow, ModelsService, touchModel } from '../models/models.service.ts';
import { Database, type Release, type Transaction } from '../platform/database/database.ts';
import { byId, newestFirst, type Page, pageOf, type PageQuery } from '../platform/http/page.ts';
import { conflict, Problem } from '../platform/http/problem.ts';
import type { Actor } from '../platform/http/route.ts';
import type { ReleaseView } from '../protocol/api/releases.ts';
import type { Filter } from '../protocol/filter.ts';
import { LIVE_ROLLOUT_STATES } from '../protocol/states.ts';
import { lockModel } from '../tallies/ledgers.ts';
import { filesOf, isTrusted } from './catalog.ts';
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
  ) {}

  async named(model: Pick<ModelRow, 'id' | 'name'>, version: string): Promise<ReleaseRow> {
    const release = await this.db.release.findUnique({
      where: { modelId_version: { modelId: model.id, version } },
      include: { requires },
    });
    if (!release) throw new Problem(404, 'not-found', `Model "${model.name}" has no release "${version}".`);
    return release;
  }

  async get(actor: Actor, name: ReleaseName): Promise<ReleaseView> {
    const model = await this.models.named(actor, name.model);
    return releaseView(await this.named(model, name.version), model);
  }

  async list(actor: Actor, query: PageQuery & { model?: string }): Promise<Page<ReleaseView>> {
    const modelId = query.model && (await this.models.named(actor, query.model)).id;
    const rows = await this.db.release.findMany({
      ...newestFirst(query, { tenantId: actor.tenantId, modelId }),
      include: { model: { include: { certificates: true } }, requires },
    });
    return pageOf(rows, query, byId, (row) => releaseView(row, row.model));
  }

  async clear(actor: Actor, name: ReleaseName): Promise<ReleaseView> {
    const { id, modelId } = await this.named(await this.models.named(actor, name.model), name.version);
    await this.db.$transaction(async (tx) => {
      await tx.release.update({ where: { id }, data: { blockedReason: null } });
      await touchModel(tx, modelId);
      await audit(tx, actor, 'release.clear', `${name.model} ${name.version}`);
    });
    return this.get(actor, name);
  }

  async remove(actor: Actor, name: ReleaseName): Promise<undefined> {
    const release = await this.named(await this.models.named(actor, name.model), name.version);
    await this.db.$transaction(async (tx) => {
      await lockModel(tx, release.modelId);
      const need = await needOf(tx, release);
      if (need) throw conflict('in-use', `Release ${release.version} cannot be deleted: ${need}.`);
      await tx.rollout.deleteMany({ where: { releaseId: release.id } });
      await tx.release.delete({ where: { id: release.id } });
      await touchModel(tx, release.modelId);
      await audit(tx, actor, 'release.delete', `${name.model} ${name.version}`);
    });
    await this.blobs.discardUnused(actor.tenantId, filesOf(release));
  }
}

async function needOf(tx: Transaction, { id, modelId }: Release): Promise<string | null> {
  const state = { in: [...LIVE_ROLLOUT_STATES] };
  const live = await tx.rollout.findFirst({ where: { state, OR: [{ releaseId: id }, { fallbackId: id }] } });
  if (live) return `rollout ${live.id} is using it`;
  const dependent = await tx.release.findFirst({ where: { requiresId: id } });
  if (dependent) return `release ${dependent.version} requires it`;
  const running = await tx.device.count({ where: { modelId, releaseId: id } });
  if (running > 0) return `it runs on ${counted(running, 'device')}`;
  const [{ wayBack, governed } = { wayBack: 0, governed: 0 }] = await tx.$queryRaw<
    { wayBack: number; governed: number }[]
  >`
    SELECT count(*) FILTER (WHERE ${id}::uuid IN (m.way_back_id, r.fallback_id) AND m.state NOT IN ('reverted', 'withdrawn', 'skipped'))::int AS "wayBack",
           count(*) FILTER (WHERE r.release_id = ${id}::uuid AND m.state NOT IN ('reverted', 'withdrawn', 'skipped', 'quarantined'))::int AS governed
    FROM (SELECT DISTINCT ON (m.device_id) m.* FROM members m JOIN rollouts r ON r.number = m.rollout_number
          WHERE r.model_id = ${modelId}::uuid AND m.wave IS NOT NULL AND m.state <> 'withdrawn'
          ORDER BY m.device_id, m.rollout_number DESC) m
    JOIN rollouts r ON r.number = m.rollout_number`;
  if (wayBack > 0) return `it is the way back for ${counted(wayBack, 'device')}`;
  return governed > 0 ? `${counted(governed, 'device')} may still hold it` : null;
}

export function releaseView(row: ReleaseRow, model: ModelRow): ReleaseView {
  const { id, version, description, trial, warnings, blockedReason } = row;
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
    blockedReason,
    trusted: isTrusted(row, model),
    createdAt,
  };
}
