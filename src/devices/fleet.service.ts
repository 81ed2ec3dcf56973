import { Injectable } from '@nestjs/common';
import { trustListOf, trustWarnings } from '../models/trust-list.ts';
import { countOf } from '../decisions/counting.ts';
import type { Profile } from '../decisions/tallies/profile.ts';
import { counting } from '../decisions/verdicts/evidence.ts';
import { Clock } from '../platform/clock.ts';
import { Database } from '../platform/database/database.ts';
import type { Actor } from '../platform/http/route.ts';
import { type FleetView, NEEDS } from '../protocol/api/devices.ts';
import { NEXT_STEPS } from '../protocol/next-steps.ts';
import { TalliesService } from '../tallies/tallies.service.ts';
import { fleetAlarms } from './fleet-alarms.ts';

@Injectable()
export class FleetService {
  constructor(
    private readonly db: Database,
    private readonly clock: Clock,
    private readonly tallies: TalliesService,
  ) {}

  async of({ tenantId }: Actor): Promise<FleetView> {
    const byModel = await this.tallies.ofTenant(tenantId);
    const inModel = (id: string) => byModel.get(id)?.filter(({ profile }) => profile.status !== 'revoked') ?? [];
    const tallies = [...byModel.keys()].flatMap(inModel);
    const models = await this.db.model.findMany({
      where: { tenantId },
      orderBy: { name: 'asc' },
      include: { certificates: true, releases: { select: { id: true, version: true }, orderBy: { id: 'desc' } } },
    });
    const where = (test: (profile: Profile) => boolean, among = tallies) =>
      counting(among, ({ profile }) => test(profile));
    const needing = (attention: string) => where((profile) => profile.attention === attention);
    const needsAPerson = {
      stuck: needing('stuck'),
      damaged: needing('damaged'),
      stranded: needing('stranded'),
      quarantined: needing('quarantined'),
      cloned: needing('cloned'),
      silent: where(({ silent }) => silent),
      pending: where(({ status }) => status === 'pending'),
    };
    return {
      devices: countOf(tallies),
      models: models.map((model) => ({
        name: model.name,
        devices: countOf(inModel(model.id)),
        releases: [...model.releases, { id: null, version: null }]
          .map(({ id, version }) => ({
            version,
            devices: where(({ releaseId }) => releaseId === id, inModel(model.id)),
          }))
          .filter(({ devices }) => devices > 0),
        warnings: trustWarnings(trustListOf(model), this.clock.now()),
      })),
      needsAPerson,
      nextSteps: NEEDS.filter((need) => needsAPerson[need] > 0).map((need) => ({
        need,
        devices: needsAPerson[need],
        nextStep: NEXT_STEPS[need],
      })),
      alarms: await fleetAlarms(this.db, tenantId),
    };
  }
}
