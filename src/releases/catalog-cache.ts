import { Injectable } from '@nestjs/common';
import type { Model } from '../decisions/catalog.ts';
import type { Transaction } from '../platform/database/database.ts';
import { loadCatalog } from './catalog.ts';

/** Each change to a model or its releases raises its catalog's revision, in its own transaction. So no copy is stale. */
@Injectable()
export class CatalogCache {
  private readonly entries = new Map<string, { revision: number; catalog: Model }>();

  async get(db: Transaction, modelId: string, revision: number): Promise<Model> {
    const cached = this.entries.get(modelId);
    if (cached?.revision === revision) return cached.catalog;
    const catalog = await loadCatalog(db, modelId);
    this.entries.set(modelId, { revision, catalog });
    return catalog;
  }
}
