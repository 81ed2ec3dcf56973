import { Injectable } from '@nestjs/common';
import { labelsOf } from '../counting/audience.ts';
import { CountingService } from '../counting/counting.service.ts';
import { hasSay, isUnderWatch, type Tally } from '../counting/profile.ts';
import { pathsOf } from '../counting/ways-back.ts';
import { counting, countOf } from '../decisions/amounts.ts';
import { overAllRollouts } from '../decisions/verdicts/release.ts';
import { audit } from '../events/audit.ts';
import { ModelsService, touchModel } from '../models/models.service.ts';
import { Clock } from '../platform/clock.ts';
import { Database, type Release, type Transaction } from '../platform/database/database.ts';
import type { Actor } from '../platform/http/route.ts';
import { policyNamed } from '../policies/named-policies.ts';
import type { ReleaseReport } from '../protocol/api/releases.ts';
import type { RevertPaths } from '../protocol/api/rollouts.ts';
import { STANDARD_POLICY } from '../protocol/built-in-policies.ts';
import { isCalledOff, isReverted } from '../protocol/states.ts';
import type { VerdictView } from '../protocol/verdict.ts';
import { loadCatalog } from '../releases/catalog.ts';
import { type ReleaseName, ReleasesService, releaseView } from '../releases/releases.service.ts';
import { verdictOf } from './alarms.ts';
import { blockRelease } from './block.ts';
import { awaitStranded } from './rollouts.repository.ts';
import { asRollout, isWatchOver, rolloutInclude, type RolloutRow } from './rollout.ts';
import { RolloutsService } from './rollouts.service.ts';
import { changeState } from './state-change.ts';

const MOST_ROLLOUTS = 100;

/** A release over all its rollouts: how it is doing, and taking it back from everyone. */
@Injectable()
export class RecallsService {
  constructor(
    private readonly db: Database,
    private readonly clock: Clock,
    private readonly counting: CountingService,
    private readonly models: ModelsService,
    private readonly releases: ReleasesService,
    private readonly rollouts: RolloutsService,
  ) {}

  async report(actor: Actor, name: ReleaseName): Promise<ReleaseReport> {
    const { model, release, rollouts } = await this.find(actor, name);
    const [view, now] = [releaseView(release, model), this.clock.now()];
    const tallies = await this.counting.upToDate(model.id, [], ({ all }) => all);
    const running = tallies.filter(({ profile }) => profile.releaseId === release.id && profile.status !== 'revoked');
    const isWatched = ({ profile: { places } }: Tally) =>
      rollouts.some((rollout) => {
        const place = places[rollout.number];
        return place && !isReverted(rollout.state) && isUnderWatch(place, isWatchOver(rollout, now));
      });
    const due = await this.db.dueModel.findUnique({ where: { modelId: model.id } });
    const newest = await this.db.rollout.findMany({
      where: { releaseId: release.id },
      include: rolloutInclude,
      orderBy: { number: 'desc' },
      take: MOST_ROLLOUTS,
    });
    return {
      ...view,
      devices: {
        running: countOf(running),
        onTrial: counting(running, ({ profile }) => profile.state === 'in-trial'),
        underWatch: counting(running, isWatched),
      },
      verdict: verdictOnRelease(rollouts, (rollout) => verdictOf(rollout, due?.dueAt, now), view.takesBack !== null),
      rollouts: await this.rollouts.summariesOf(newest.map(asRollout)),
    };
  }

  async paths(actor: Actor, name: ReleaseName, fallback?: string): Promise<RevertPaths> {
    const { model, release, rollouts } = await this.find(actor, name);
    const named = await this.releases.fallbackFor(release, model, fallback);
    const catalog = await loadCatalog(this.db, model.id);
    const tallies = await this.counting.upToDate(model.id, labelsOf({ group: null, catalog }), ({ all }) => all);
    const devices = tallies
      .filter(({ profile }) => profile.status === 'active' && profile.enrolled)
      .map((tally) => {
        const { place, rollout = rollouts[0] } = placeAmong(rollouts, tally) ?? {};
        const own = place?.state === 'skipped' ? undefined : place;
        return { ...tally, place: own, fallbackId: named ?? rollout?.fallbackId ?? null };
      });
    return pathsOf(devices, catalog, release.id);
  }

  async recall(
    actor: Actor,
    name: ReleaseName,
    request: { reason?: string; fallback?: string },
  ): Promise<ReleaseReport> {
    const { model, release } = await this.find(actor, name);
    const fallbackId = await this.releases.fallbackFor(release, model, request.fallback);
    const reason = `${actor.name} recalled ${release.version}${request.reason ? `: ${request.reason}` : '.'}`;
    await this.db.$transaction(async (tx) => {
      await touchModel(tx, model.id);
      const now = this.clock.now();
      const rollouts = await rolloutsOf(tx, release);
      const helped = rollouts
        .filter((rollout) => fallbackId && rollout.fallbackId !== fallbackId)
        .map(({ number }) => number);
      const where = { modelId: model.id, payload: release.payload, takesBack: 'all' };
      if (helped.length === 0 && (await tx.block.count({ where })) > 0) return;
      // The newest rollout also takes back the devices that none was for.
      const lead = rollouts[0] ?? (await this.rolloutFor(tx, actor, release, model.defaultPolicy));
      const change = { state: 'reverting', hold: null, fallbackId } as const;
      await changeState(tx, lead, { type: 'reverting', reason, change, actor: actor.name }, now);
      const changed = await blockRelease(tx, lead, { takesBack: 'all', reason, actor: actor.name, now });
      await tx.rollout.updateMany({
        where: { number: { in: helped } },
        data: { fallbackId, revision: { increment: 1 } },
      });
      await awaitStranded(tx, helped, now);
      await audit(tx, actor, 'release.recall', `${name.model} ${name.version}`, { ...request, rollouts: changed });
    });
    return this.report(actor, name);
  }

  /** For a release that devices came with. Their ways back need a policy, a timeline and counts like any others. */
  private async rolloutFor(tx: Transaction, actor: Actor, release: Release, defaultPolicy: string | null) {
    const { id: releaseId, tenantId, modelId } = release;
    const [policyName, now] = [defaultPolicy ?? STANDARD_POLICY, this.clock.now()];
    const { policy } = await policyNamed(tx, tenantId, policyName);
    const times = { startAt: now, changedAt: now, createdAt: now, waveOpenedAt: [], waveSizes: [] };
    const data = { tenantId, modelId, releaseId, policy, policyName, startedBy: actor.name, state: 'scheduled' };
    return asRollout(await tx.rollout.create({ data: { ...data, ...times } }));
  }

  private async find(actor: Actor, name: ReleaseName) {
    const model = await this.models.named(actor, name.model);
    const release = await this.releases.named(model, name.version);
    return { model, release, rollouts: await rolloutsOf(this.db, release) };
  }
}

const rolloutsOf = async (db: Transaction, { id }: Release) =>
  (await db.rollout.findMany({ where: { releaseId: id }, orderBy: { number: 'desc' } })).map(asRollout);

/** The newest of these rollouts that has a say over the devices. */
function placeAmong(rollouts: RolloutRow[], { profile }: Tally) {
  for (const rollout of rollouts) {
    const place = profile.places[rollout.number];
    if (place && hasSay(place)) return { rollout, place };
  }
  return undefined;
}

/** A rollout that was called off counts only while the release is blocked, or if there is no other. */
function verdictOnRelease(rollouts: RolloutRow[], read: (rollout: RolloutRow) => VerdictView | null, blocked: boolean) {
  const all = rollouts.flatMap((rollout) => {
    const verdict = read(rollout);
    return verdict ? { verdict, counts: !isCalledOff(rollout.state) || blocked } : [];
  });
  const verdicts = (all.some(({ counts }) => counts) ? all.filter(({ counts }) => counts) : all.slice(0, 1)).map(
    ({ verdict }) => verdict,
  );
  const overall = overAllRollouts(verdicts);
  const late = verdicts.find(({ overdue }) => overdue);
  const judgedAt =
    late?.judgedAt ??
    verdicts
      .map((verdict) => verdict.judgedAt)
      .sort()
      .at(-1);
  return overall && { ...overall, judgedAt: judgedAt ?? overall.judgedAt, overdue: late !== undefined };
}
