import { Injectable } from '@nestjs/common';
import { CountingService } from '../counting/counting.service.ts';
import { countOf } from '../decisions/amounts.ts';
import { TimelineService } from '../events/timeline.service.ts';
import { Database, type Sql } from '../platform/database/database.ts';
import { type Page, pageOf, type PageQuery } from '../platform/http/page.ts';
import { conflict, notFound } from '../platform/http/problem.ts';
import type { Actor } from '../platform/http/route.ts';
import { deviceFilter } from '../protocol/api/device-filter.ts';
import type { DevicePage, DeviceQuery, DeviceView } from '../protocol/api/devices.ts';
import type { EventView } from '../protocol/api/events.ts';
import { isId } from '../protocol/fields.ts';
import { releasesOfTenant } from '../releases/catalog.ts';
import { DeviceFiltersService } from './device-filters.service.ts';
import { pageSql, type Placed } from './device-order.ts';
import {
  detailInclude,
  type DetailRow,
  deviceSummary,
  deviceView,
  summaryInclude,
  type ViewContext,
} from './device-view.ts';

/** An id or a serial, with the model where two share the serial. */
export interface DeviceName {
  device: string;
  model?: string;
}

@Injectable()
export class DevicesService {
  constructor(
    private readonly db: Database,
    private readonly filters: DeviceFiltersService,
    private readonly timeline: TimelineService,
    private readonly counting: CountingService,
  ) {}

  async named({ tenantId }: Actor, { device, model }: DeviceName): Promise<DetailRow> {
    const where = {
      tenantId,
      model: { name: model },
      OR: [{ serial: device }, ...(isId(device) ? [{ id: device }] : [])],
    };
    const [row, another] = await this.db.device.findMany({ where, include: detailInclude, take: 2 });
    if (!row) throw notFound('device', device);
    if (another)
      throw conflict(
        'ambiguous',
        `Models "${row.model.name}" and "${another.model.name}" both have a device "${device}". Name the model.`,
      );
    return row;
  }

  async get(actor: Actor, which: DeviceName): Promise<DeviceView> {
    return deviceView(await this.named(actor, which), await this.viewContext(actor));
  }

  async events(actor: Actor, which: DeviceName, query: PageQuery & { type?: string }): Promise<Page<EventView>> {
    return this.timeline.page(
      { deviceId: (await this.named(actor, which)).id, type: { startsWith: query.type } },
      query,
    );
  }

  async list(actor: Actor, query: DeviceQuery): Promise<DevicePage> {
    const [chosen, context] = [await this.filters.condition(actor, query), await this.viewContext(actor)];
    const isFirst = query.cursor === undefined;
    const [placed, total, warnings] = await Promise.all([
      this.db.$queryRaw<Placed[]>(pageSql(chosen, query, context.silentBefore)),
      isFirst ? this.total(actor, query, chosen) : null,
      isFirst ? this.filters.warnings(actor, query) : [],
    ]);
    const { items: ids, nextCursor } = pageOf(
      placed,
      query,
      ({ place }) => place,
      ({ id }) => id,
    );
    const rows = await this.db.device.findMany({ where: { id: { in: ids } }, include: summaryInclude });
    const summaries = new Map(rows.map((row) => [row.id, deviceSummary(row, context)]));
    return { items: ids.flatMap((id) => summaries.get(id) ?? []), nextCursor, total, warnings };
  }

  /** The tallies have the size of the whole fleet. */
  private async total(actor: Actor, query: DeviceQuery, chosen: Sql): Promise<number> {
    if (deviceFilter.keyof().options.some((field) => query[field] !== undefined)) return this.filters.count(chosen);
    return countOf([...(await this.counting.ofTenant(actor.tenantId)).values()].flat());
  }

  private async viewContext({ tenantId }: Actor): Promise<ViewContext> {
    const releases = await releasesOfTenant(this.db, tenantId);
    return {
      versions: new Map(releases.map(({ id, version }) => [id, version])),
      blocked: new Set(releases.filter(({ blocked }) => blocked).map(({ id }) => id)),
      silentBefore: this.filters.silentBefore,
    };
  }
}
