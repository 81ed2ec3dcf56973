import { Injectable } from '@nestjs/common';
import { isSilent, needOf } from '../counting/rules-in-sql.ts';
import { filterWarnings } from '../groups/filter-warnings.ts';
import { GroupsService } from '../groups/groups.service.ts';
import { inGroup, matching } from '../groups/membership.ts';
import { ModelsService } from '../models/models.service.ts';
import { Clock, secondsAfter } from '../platform/clock.ts';
import { Database, Prisma, sql, type Sql } from '../platform/database/database.ts';
import type { Actor } from '../platform/http/route.ts';
import { Settings } from '../platform/settings.ts';
import type { DeviceFilter } from '../protocol/api/device-filter.ts';

const KEY_CONDITIONS: Record<NonNullable<DeviceFilter['key']>, Sql> = {
  claimable: sql`d.public_key IS NULL AND NOT d.reserved AND d.status <> 'revoked'`,
  reserved: sql`d.public_key IS NULL AND d.reserved`,
  offered: sql`d.offered_key IS NOT NULL`,
};

/** Reads a filter, in the same way for a list and for an action on many devices. */
@Injectable()
export class DeviceFiltersService {
  constructor(
    private readonly db: Database,
    private readonly clock: Clock,
    private readonly settings: Settings,
    private readonly models: ModelsService,
    private readonly groups: GroupsService,
  ) {}

  get silentBefore(): Date {
    return secondsAfter(this.clock.now(), -this.settings.offlineAfterSeconds);
  }

  /** A condition on a row of `devices` that is called d. */
  async condition(actor: Actor, filter: DeviceFilter): Promise<Sql> {
    const { search, model, group, release, state, status, attention, need, firmware, key, where } = filter;
    const { silentBefore } = this;
    const silent = isSilent(silentBefore);
    const conditions = [
      sql`d.tenant_id = ${actor.tenantId}::uuid`,
      search && sql`strpos(lower(d.serial), lower(${search})) > 0`,
      model && sql`d.model_id = ${(await this.models.named(actor, model)).id}::uuid`,
      group && inGroup(await this.groups.named(actor, group), { silentBefore }),
      release && sql`d.release_id IN (SELECT id FROM releases WHERE version = ${release})`,
      state && (state === 'silent' ? silent : sql`d.state = ${state} AND NOT ${silent}`),
      key && KEY_CONDITIONS[key],
      status && sql`d.status = ${status}`,
      attention && sql`d.attention = ${attention}`,
      need && (need === 'any' ? sql`${needOf(silent)} IS NOT NULL` : sql`${needOf(silent)} = ${need}`),
      firmware && sql`d.release_id IN (SELECT id FROM releases JOIN blocks USING (model_id, payload))`,
      where && matching(where, { silentBefore }),
    ];
    return Prisma.join(
      conditions.filter((condition) => typeof condition === 'object'),
      ' AND ',
    );
  }

  async count(condition: Sql): Promise<number> {
    const [row] = await this.db.$queryRaw<{ count: number }[]>`SELECT count(*)::int FROM devices d WHERE ${condition}`;
    return row?.count ?? 0;
  }

  /** Names each word of the filter that no device has. */
  warnings({ tenantId }: Actor, { where = [], release }: DeviceFilter): Promise<string[]> {
    const running = release ? [{ key: 'release', op: 'in' as const, values: [release] }] : [];
    return filterWarnings(this.db, tenantId, [...where, ...running]);
  }
}
