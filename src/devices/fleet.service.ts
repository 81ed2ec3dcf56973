import { Injectable } from '@nestjs/common';
import { CountingService } from '../counting/counting.service.ts';
import { counting, countOf, sum } from '../decisions/amounts.ts';
import { trustListOf, trustWarnings } from '../models/trust-list.ts';
import { Clock } from '../platform/clock.ts';
import { Database } from '../platform/database/database.ts';
import type { Actor } from '../platform/http/route.ts';
import type { FleetView } from '../protocol/api/devices.ts';
import { NEXT_STEPS } from '../protocol/next-steps.ts';
import { needOf, NEEDS } from '../protocol/states.ts';
import { releasesOfTenant } from '../releases/catalog.ts';
import { fleetAlarms } from '../rollouts/alarms.ts';

const NO_RELEASE = { id: null, version: null, blocked: false };

@Injectable()
export class FleetService {
  constructor(
    private readonly db: Database,
    private readonly clock: Clock,
    private readonly counting: CountingService,
  ) {}

  async of({ tenantId }: Actor): Promise<FleetView> {
    const byModel = await this.counting.ofTenant(tenantId);
    const inModel = (id: string) => byModel.get(id)?.filter(({ profile }) => profile.status !== 'revoked') ?? [];
    const tallies = [...byModel.keys()].flatMap(inModel);
    const rows = await this.db.model.findMany({
      where: { tenantId },
      orderBy: { name: 'asc' },
      include: { certificates: true },
    });
    const [releases, now] = [await releasesOfTenant(this.db, tenantId), this.clock.now()];
    const models = rows.map((model) => {
      const own = inModel(model.id);
      const running = (id: string | null) => counting(own, ({ profile }) => profile.releaseId === id);
      return {
        name: model.name,
        devices: countOf(own),
        releases: [...releases.filter(({ modelId }) => modelId === model.id), NO_RELEASE]
          .map(({ id, version, blocked }) => ({ version, blocked, devices: running(id) }))
          .filter(({ devices }) => devices > 0),
        warnings: trustWarnings(trustListOf(model), now),
      };
    });
    const needs = NEEDS.map((need) => ({
      need,
      devices: counting(tallies, ({ profile }) => needOf(profile) === need),
      nextStep: NEXT_STEPS[need],
    }));
    return {
      devices: countOf(tallies),
      models,
      onBlockedRelease: sum(
        models.flatMap((model) => model.releases).map(({ blocked, devices }) => (blocked ? devices : 0)),
      ),
      needsAPerson: Object.fromEntries(needs.map(({ need, devices }) => [need, devices])) as FleetView['needsAPerson'],
      nextSteps: needs.filter(({ devices }) => devices > 0),
      alarms: await fleetAlarms(this.db, tenantId, now),
    };
  }
}
