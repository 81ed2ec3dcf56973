import { Injectable } from '@nestjs/common';
import type { ControlFile } from '../decisions/boards/board-kind.ts';
import { boardOf } from '../decisions/boards/kinds.ts';
import type { CapsuleFile, Model } from '../decisions/catalog.ts';
import type { Directive } from '../decisions/orders/member.ts';
import { Database, type Rollout } from '../platform/database/database.ts';
import type { Policy } from '../protocol/policy.ts';
import type { RolloutState } from '../protocol/states.ts';
import { CatalogCache } from '../releases/catalog-cache.ts';
import { judgingOf } from '../rollouts/rollout.ts';
import type { Membership } from './device-reader.ts';

type NamedDirective = Directive & Pick<Rollout, 'id' | 'groupName' | 'startedBy'>;

/** A device's place in a rollout, with what that rollout says to it. */
export type Placement = Membership & { rollout: NamedDirective };

export interface ModelContext {
  tenantId: string;
  name: string;
  model: Model;
  /** By rollout number. */
  rollouts: ReadonlyMap<number, NamedDirective>;
  /** The policies under which the model's devices are being judged. */
  judged: Policy[];
  /** Everything that its devices may download, by hash. */
  files: ReadonlyMap<string, CapsuleFile | ControlFile>;
}

/**
 * A model with its releases and rollouts. Every check-in reads the model's revision along with the device, and every
 * change raises it in its own transaction. So a check-in never plans from a stale copy, on any replica.
 */
@Injectable()
export class ModelCache {
  private readonly entries = new Map<string, { revision: number; context: Promise<ModelContext> }>();

  constructor(
    private readonly db: Database,
    private readonly catalogs: CatalogCache,
  ) {}

  get(modelId: string, revision: number): Promise<ModelContext> {
    const cached = this.entries.get(modelId);
    if (cached?.revision === revision) return cached.context;
    const context = this.load(modelId);
    this.entries.set(modelId, { revision, context });
    context.catch(() => this.entries.delete(modelId));
    return context;
  }

  private async load(modelId: string): Promise<ModelContext> {
    // Rollouts first: whatever release one of them names exists by the time that the catalog is read.
    const rollouts = await this.db.rollout.findMany({ where: { modelId } });
    const { tenantId, name, catalogRevision } = await this.db.model.findUniqueOrThrow({ where: { id: modelId } });
    const model = await this.catalogs.get(this.db, modelId, catalogRevision);
    const files = [...model.releases.values()].flatMap((release) => release.files);
    return {
      tenantId,
      name,
      model,
      rollouts: new Map(rollouts.map((rollout) => [rollout.number, directiveOf(rollout)])),
      judged: rollouts.filter(({ judgedSince }) => judgedSince).map(({ policy }) => policy as Policy),
      files: new Map([...files, ...boardOf(model).controlFiles(model)].map((file) => [file.sha256, file])),
    };
  }
}

function directiveOf(rollout: Rollout): NamedDirective {
  const { id, groupName, startedBy, releaseId, fallbackId, floorApproved } = rollout;
  const [state, policy] = [rollout.state as RolloutState, rollout.policy as Policy];
  return {
    ...{ id, groupName, startedBy },
    state,
    policy,
    releaseId,
    fallbackId,
    floorApproved,
    watchUntil: rollout.watchUntil?.getTime() ?? null,
    advice: judgingOf(rollout).advice,
  };
}
