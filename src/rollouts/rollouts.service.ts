import { Injectable } from '@nestjs/common';
import { countMembers } from '../counting/counting.repository.ts';
import { TimelineService } from '../events/timeline.service.ts';
import { protectionOf } from '../models/planned-model.ts';
import { ModelsService } from '../models/models.service.ts';
import { Clock } from '../platform/clock.ts';
import { Database } from '../platform/database/database.ts';
import { byId, newestFirst, type Page, pageOf, type PageQuery } from '../platform/http/page.ts';
import type { Actor } from '../platform/http/route.ts';
import type { Answer } from '../protocol/api/endpoint.ts';
import type { EventView } from '../protocol/api/events.ts';
import type { Counts, MemberView, rollouts, RolloutSummary, RolloutView } from '../protocol/api/rollouts.ts';
import { LIVE_ROLLOUT_STATES } from '../protocol/states.ts';
import { type BadNews, badNewsOf } from './alarms.ts';
import { chartsOf } from './explanation/charts.ts';
import { type MemberQuery, pageOfMembers } from './members.ts';
import { findRollout } from './reference.ts';
import { asRollout, isSettled, type Rollout, rolloutInclude } from './rollout.ts';
import { commonestFailures, countsOf, samplesOf, stepsAround } from './rollouts.repository.ts';

const MOST_SAMPLES = 400;

@Injectable()
export class RolloutsService {
  constructor(
    private readonly db: Database,
    private readonly clock: Clock,
    private readonly models: ModelsService,
    private readonly timeline: TimelineService,
  ) {}

  find({ tenantId }: Actor, reference: string): Promise<Rollout> {
    return findRollout(this.db, tenantId, reference);
  }

  async get(actor: Actor, id: string): Promise<RolloutView> {
    const rollout = await this.find(actor, id);
    const byState = await countMembers(this.db, [rollout]);
    const failures = byState.some(({ failed }) => failed > 0) ? await commonestFailures(this.db, rollout.number) : [];
    const waves = rollout.waveSizes.map((size, index) => ({
      number: index + 1,
      size,
      openedAt: rollout.waveOpenedAt[index]?.toISOString() ?? null,
      passed: index < rollout.passedWave,
      counts: countsOf(byState.filter(({ wave }) => wave === index + 1)),
    }));
    const { earlier, later } = await stepsAround(this.db, rollout);
    const steps = [...earlier, { ...rollout, version: rollout.release.version }, ...later];
    const badNews = await badNewsOf(this.db, rollout, this.clock.now());
    return {
      ...summaryOf(rollout, countsOf(byState), badNews),
      policy: rollout.policy,
      policyName: rollout.policyName,
      waves,
      steps: steps.length > 1 ? steps.map(({ id, version, state }) => ({ id, release: version, state })) : [],
      verdict: badNews.verdict,
      protection: protectionOf(rollout.model),
      failures,
    };
  }

  async list(actor: Actor, query: PageQuery & { model?: string; live: boolean }): Promise<Page<RolloutSummary>> {
    const modelId = query.model && (await this.models.named(actor, query.model)).id;
    const state = query.live ? { in: [...LIVE_ROLLOUT_STATES] } : undefined;
    const rows = await this.db.rollout.findMany({
      ...newestFirst(query, { tenantId: actor.tenantId, modelId, state }),
      include: rolloutInclude,
    });
    const { items, nextCursor } = pageOf(rows, query, byId, asRollout);
    return { items: await this.summariesOf(items), nextCursor };
  }

  async summariesOf(listed: Rollout[]): Promise<RolloutSummary[]> {
    const byState = await countMembers(this.db, listed);
    const summaries = [];
    for (const rollout of listed) {
      const counts = countsOf(byState.filter(({ number }) => number === rollout.number));
      summaries.push(summaryOf(rollout, counts, await badNewsOf(this.db, rollout, this.clock.now())));
    }
    return summaries;
  }

  async members(actor: Actor, id: string, query: MemberQuery): Promise<Page<MemberView>> {
    return pageOfMembers(this.db, await this.find(actor, id), query);
  }

  async events(actor: Actor, id: string, query: PageQuery & { devices: boolean }): Promise<Page<EventView>> {
    return this.timeline.page(
      { rolloutId: (await this.find(actor, id)).id, deviceId: query.devices ? undefined : null },
      query,
    );
  }

  async history(actor: Actor, id: string): Answer<typeof rollouts.history> {
    const rollout = await this.find(actor, id);
    const samples = await samplesOf(this.db, rollout.id, MOST_SAMPLES);
    const charts = await chartsOf(this.db, rollout, this.clock.now());
    return { samples: samples.map(({ at, counts }) => ({ at: at.toISOString(), counts })), charts };
  }
}

function summaryOf(rollout: Rollout, counts: Counts, { alarm, needAPerson }: BadNews): RolloutSummary {
  const { id, number, state, hold, reason, wave, startedBy, supersededBy } = rollout;
  return {
    id,
    number,
    alarm,
    needAPerson,
    settled: isSettled(rollout),
    model: rollout.model.name,
    release: rollout.release.version,
    fallback: rollout.fallback?.version ?? null,
    group: rollout.groupName,
    ...{ state, hold, reason, wave, counts, startedBy, supersededBy },
    startAt: rollout.startAt.toISOString(),
    watchUntil: rollout.watchUntil?.toISOString() ?? null,
  };
}
