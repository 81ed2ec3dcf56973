import { Injectable } from '@nestjs/common';
import { Database, type Prisma } from '../platform/database/database.ts';
import { byId, lastNumberedFirst, type Page, pageOf, type PageQuery } from '../platform/http/page.ts';
import type { EventView } from '../protocol/api/events.ts';

@Injectable()
export class TimelineService {
  constructor(private readonly db: Database) {}

  async page(of: Prisma.EventWhereInput, query: PageQuery): Promise<Page<EventView>> {
    const events = await this.db.event.findMany(lastNumberedFirst(query, of));
    const ids = events.flatMap((event) => event.deviceId ?? []);
    const devices = await this.db.device.findMany({ where: { id: { in: ids } }, select: { id: true, serial: true } });
    const serials = new Map<string | null, string>(devices.map(({ id, serial }) => [id, serial]));
    return pageOf(events, query, byId, ({ id, at, type, message, actor, rolloutId, deviceId }) => ({
      id: Number(id),
      at: at.toISOString(),
      type,
      message,
      actor,
      rolloutId,
      deviceId,
      serial: serials.get(deviceId) ?? null,
    }));
  }
}
