import { Injectable } from '@nestjs/common';
import { TimelineService } from '../events/timeline.service.ts';
import { protectionOf } from '../models/planned-model.ts';
import { ModelsService } from '../models/models.service.ts';
import { Database } from '../platform/database/database.ts';
import { byId, newestFirst, type Page, pageOf, type PageQuery } from '../platform/http/page.ts';
import type { Actor } from '../platform/http/route.ts';
import type { Answer } from '../protocol/api/endpoint.ts';
import type { EventView } from '../protocol/api/events.ts';
import type { Counts, MemberView, rollouts, RolloutSummary, RolloutView } from '../protocol/api/rollouts.ts';
import { LIVE_ROLLOUT_STATES } from '../protocol/states.ts';
import type { Verdict } from '../protocol/verdict.ts';
import { type BadNews, badNewsOf } from './alarms.ts';
import { commonestFailures, countMembers, countsOf } from './counts.ts';
import { type MemberQuery, pageOfMembers } from './members.ts';
import { findRollout } from './reference.ts';
import { asRollout, isSettled, type Rollout, rolloutInclude } from './rollout.ts';
import { neighboursOf } from './steps.ts';

const MOST_SAMPLES = 400;

@Injectable()
export class RolloutsService {
  constructor(
    private readonly db: Database,
    private readonly models: ModelsService,
    private readonly timeline: TimelineService,
  ) {}

  find({ tenantId }: Actor, reference: string): Promise<Rollout> {
    return findRollout(this.db, tenantId, reference);
  }

  async get(actor: Actor, id: string): Promise<RolloutView> {
    const rollout = await this.find(actor, id);
    const byState = await countMembers(this.db, rollout);
    const failures = byState.some(({ failed }) => failed > 0) ? await commonestFailures(this.db, rollout) : [];
    const waves = rollout.waveSizes.map((size, index) => ({
      number: index + 1,
      size,
      openedAt: rollout.waveOpenedAt[index]?.toISOString() ?? null,
      passed: index < rollout.passedWave,
      counts: countsOf(byState.filter(({ wave }) => wave === index + 1)),
    }));
    const { earlier, later } = await neighboursOf(this.db, rollout);
    const steps = [...earlier, { ...rollout, version: rollout.release.version }, ...later];
    return {
      ...summaryOf(rollout, countsOf(byState), await badNewsOf(this.db, rollout)),
      policy: rollout.policy,
      policyName: rollout.policyName,
      waves,
      steps: steps.length > 1 ? steps.map(({ id, version, state }) => ({ id, release: version, state })) : [],
      verdict: rollout.verdict as Verdict | null,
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
    // The latest samples, so that a list costs the same for any size of fleet.
    const samples = await this.db.$queryRaw<{ id: string; counts: Counts | null }[]>`
      SELECT id, (SELECT counts FROM samples WHERE rollout_id = id ORDER BY at DESC LIMIT 1) FROM unnest(${rows.map(byId)}::uuid[]) AS id`;
    const { items, nextCursor } = pageOf(rows, query, byId, asRollout);
    const summaries = [];
    for (const rollout of items) {
      const counts = samples.find(({ id }) => id === rollout.id)?.counts ?? {};
      summaries.push(summaryOf(rollout, counts, await badNewsOf(this.db, rollout)));
    }
    return { items: summaries, nextCursor };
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
    const samples = await this.db.$queryRaw<{ at: Date; counts: Counts }[]>`
      SELECT DISTINCT ON (part) at, counts
      FROM (SELECT *, ntile(${MOST_SAMPLES}) OVER (ORDER BY at) AS part FROM samples WHERE rollout_id = ${rollout.id}::uuid) samples
      ORDER BY part, at DESC`;
    return { samples: samples.map(({ at, counts }) => ({ at: at.toISOString(), counts })) };
  }
}

function summaryOf(rollout: Rollout, counts: Counts, badNews: BadNews): RolloutSummary {
  const { id, number, state, hold, reason, wave, startedBy } = rollout;
  return {
    id,
    number,
    ...badNews,
    settled: isSettled(rollout),
    model: rollout.model.name,
    release: rollout.release.version,
    fallback: rollout.fallback?.version ?? null,
    group: rollout.groupName,
    ...{ state, hold, reason, wave, counts, startedBy },
    startAt: rollout.startAt.toISOString(),
    watchUntil: rollout.watchUntil?.toISOString() ?? null,
  };
}
