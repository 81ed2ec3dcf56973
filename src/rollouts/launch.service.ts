import { Injectable } from '@nestjs/common';
import { isInAudience, labelsOf, stepsOf } from '../counting/audience.ts';
import { CountingService } from '../counting/counting.service.ts';
import { waitingAs } from '../counting/roster.ts';
import type { Tallies } from '../counting/tallies.ts';
import { countOf } from '../decisions/amounts.ts';
import { obstacleToRelease } from '../decisions/orders/way-back.ts';
import { heldBack, wavesOf } from '../decisions/waves/waves.ts';
import { audit } from '../events/audit.ts';
import { counted } from '../formats/text.ts';
import { filterWarnings } from '../groups/filter-warnings.ts';
import { GroupsService } from '../groups/groups.service.ts';
import { ModelsService, touchModel } from '../models/models.service.ts';
import { Clock } from '../platform/clock.ts';
import { Database, type Rollout, type Transaction } from '../platform/database/database.ts';
import { within } from '../platform/deadline.ts';
import { conflict, type Problem, unprocessable } from '../platform/http/problem.ts';
import type { Actor } from '../platform/http/route.ts';
import { withChanges } from '../policies/changes.ts';
import { policyNamed } from '../policies/named-policies.ts';
import { policyWarnings } from '../policies/policy-warnings.ts';
import type { PreflightView, RolloutRequest, RolloutView } from '../protocol/api/rollouts.ts';
import { STANDARD_POLICY } from '../protocol/built-in-policies.ts';
import type { Filter } from '../protocol/filter.ts';
import { isCalledOff } from '../protocol/states.ts';
import { loadCatalog, plannedRelease } from '../releases/catalog.ts';
import { ReleasesService } from '../releases/releases.service.ts';
import { DriverService } from './driver.service.ts';
import { describeOverlap, overlapsOf, overlapView, supersede } from './overlaps.ts';
import { forecast, isThere, type Proposal, takersOf } from './preflight.ts';
import { RolloutsService } from './rollouts.service.ts';

/** The first wave is open by the time that the request is answered, unless the fleet has to be counted anew for it. */
const PATIENCE_MS = 10_000;

interface Step extends Proposal {
  devices: number;
  /** A bridge that no device within reach needs. Waiting for one that is away would hold up all the others. */
  dormant: boolean;
}

@Injectable()
export class LaunchService {
  constructor(
    private readonly db: Database,
    private readonly clock: Clock,
    private readonly counting: CountingService,
    private readonly models: ModelsService,
    private readonly groups: GroupsService,
    private readonly releases: ReleasesService,
    private readonly rollouts: RolloutsService,
    private readonly driver: DriverService,
  ) {}

  async preflight(actor: Actor, request: RolloutRequest): Promise<PreflightView> {
    const proposal = await this.propose(actor, request);
    const { all, existing, overlaps, refusal } = await this.withTallies(proposal, async (tallies) => {
      const existing = await existingFor(tallies.tx, proposal);
      const refusal =
        existing && request.ifAbsent ? null : await refusalOf(tallies, proposal, planSteps(tallies, proposal), request);
      const overlaps = overlapsOf(tallies, proposal).map((overlap) => overlapView(overlap, proposal));
      return { all: tallies.all, existing, overlaps, refusal };
    });
    const outlook = await forecast(this.db, proposal, all);
    const warnings = [...(await typosIn(this.db, actor, proposal)), ...outlook.warnings];
    return { ...outlook, warnings, existing, overlaps, refusal: refusal?.message ?? null };
  }

  /** A release that requires others gets a rollout for each step. The last stands for them all. */
  async start(actor: Actor, request: RolloutRequest): Promise<RolloutView> {
    const proposal = await this.propose(actor, request);
    const { policyName, policy } = proposal;
    const { id, first } = await this.withTallies(proposal, async (tallies) => {
      const { tx } = tallies;
      const existing = request.ifAbsent ? await existingFor(tx, proposal) : null;
      if (existing) return { id: existing.id, first: null };
      const steps = planSteps(tallies, proposal);
      const refusal = await refusalOf(tallies, proposal, steps, request);
      if (refusal) throw refusal;
      const overlaps = overlapsOf(tallies, proposal);
      await touchModel(tx, proposal.modelId);
      const bridges: (Step & { id: string })[] = [];
      for (const step of steps.bridges)
        bridges.push({ ...step, id: (await this.create(tallies, actor, step, request.startAt)).id });
      const { id, number } = await this.create(tallies, actor, steps.last, request.startAt);
      await tx.rollout.updateMany({
        where: { id: { in: bridges.map((bridge) => bridge.id) } },
        data: { leadsTo: number },
      });
      await supersede(tallies, overlaps, { id, number }, actor);
      await audit(tx, actor, 'rollout.start', id, { ...request, policyName, policy });
      return { id, first: bridges.find(({ dormant }) => !dormant) ?? { ...steps.last, id } };
    });
    // A failure here is no failure to start: the sweep takes over.
    if (first) await within(PATIENCE_MS, 'The first evaluation', this.driver.advance(first.id)).catch(() => undefined);
    return this.rollouts.get(actor, id);
  }

  private withTallies<Result>(proposal: Proposal, work: (tallies: Tallies) => Promise<Result>): Promise<Result> {
    return this.counting.upToDate(proposal.modelId, labelsOf(proposal), work);
  }

  private async create(tallies: Tallies, actor: Actor, step: Step, givenStart?: string): Promise<Rollout> {
    const { tx } = tallies;
    const now = this.clock.now();
    const startAt = new Date(givenStart ?? now);
    const { modelId, release, fallbackId, group, policy, policyName, devices, dormant } = step;
    const waveSizes = dormant ? [] : wavesOf(policy, devices);
    const message = announcementOf(step, waveSizes.length, startAt);
    const rollout = await tx.rollout.create({
      data: {
        ...{ tenantId: actor.tenantId, modelId, policy, policyName, startedBy: actor.name },
        releaseId: release.id,
        fallbackId: fallbackId === release.id ? null : fallbackId,
        groupId: group?.id,
        groupName: group?.name,
        state: dormant ? 'completed' : 'scheduled',
        reason: message,
        ...{ startAt, createdAt: now, changedAt: now, dueAt: now, waveOpenedAt: [], waveSizes },
      },
    });
    await tallies.setRoster(rollout.number, ({ profile }) =>
      isInAudience(profile, step) ? waitingAs(profile, step) : null,
    );
    await tx.event.create({
      data: {
        tenantId: actor.tenantId,
        rolloutId: rollout.id,
        type: dormant ? 'rollout.dormant' : 'rollout.started',
        message,
        actor: actor.name,
        at: now,
      },
    });
    return rollout;
  }

  private async propose(actor: Actor, request: RolloutRequest): Promise<Proposal> {
    const model = await this.models.named(actor, request.model);
    const release = await this.releases.named(model, request.release);
    const fallbackId = (await this.releases.fallbackFor(release, model, request.fallback)) ?? null;
    const policyName = request.policyName ?? model.defaultPolicy ?? STANDARD_POLICY;
    const policy = withChanges((await policyNamed(this.db, actor.tenantId, policyName)).policy, request.policy);
    const group = request.group === undefined ? null : await this.groups.named(actor, request.group);
    return {
      modelId: model.id,
      group: group && { id: group.id, name: group.name, filter: group.filter as Filter | null },
      catalog: await loadCatalog(this.db, model.id),
      release: plannedRelease(release, model),
      fallbackId,
      policy,
      policyName,
    };
  }
}

interface Steps {
  bridges: Step[];
  last: Step;
}

function planSteps({ all: tallies }: Tallies, proposal: Proposal): Steps {
  const bridges = stepsOf(proposal)
    .slice(0, -1)
    .map((bridge) => {
      const takers = takersOf(tallies, bridge);
      return { ...bridge, devices: countOf(takers), dormant: !takers.some(({ profile }) => isThere(profile)) };
    });
  return { bridges, last: { ...proposal, devices: countOf(takersOf(tallies, proposal)), dormant: false } };
}

function announcementOf({ release, leadsOnTo = [], policy, devices, dormant }: Step, waves: number, startAt: Date) {
  const next = leadsOnTo.at(0);
  const what = next ? `${release.version}, the bridge to ${next.version},` : release.version;
  if (dormant) return `${what} is needed by no device that is online. It starts when one needs it.`;
  const when = `from ${startAt.toISOString()}${release.requiresId ? ', once the steps before it have completed' : ''}`;
  const held = heldBack(policy, devices);
  return `${what} goes to ${counted(devices, 'device')} in ${counted(waves, 'wave')}, ${when}.${held > 0 ? ` Of those, ${held} are held back until the watch ends.` : ''}`;
}

async function refusalOf(
  tallies: Tallies,
  proposal: Proposal,
  { bridges, last }: Steps,
  request: RolloutRequest,
): Promise<Problem | null> {
  for (const { release } of [last, ...bridges.filter(({ dormant }) => !dormant)]) {
    const name = release === last.release ? release.version : `The bridge ${release.version}`;
    if (release.blocked)
      return conflict(
        'blocked',
        `${name} is blocked, as it was reverted or recalled. If it is sound: twinbank release clear.`,
      );
    const obstacle = obstacleToRelease(release, []);
    if (obstacle) return conflict('untrusted', `It cannot start: ${obstacle}.`);
  }
  const [first] = request.supersede ? [] : overlapsOf(tallies, proposal);
  const overlap = first && (await describeOverlap(tallies, first, proposal));
  if (!overlap && last.devices > 0) return null;
  const existing = await existingFor(tallies.tx, proposal);
  const hint = existing
    ? ` Rollout ${existing.number} (${existing.id}) already gives them this release: with --if-absent, that counts as success.`
    : '';
  return overlap ? conflict('overlap', overlap + hint) : nobody(proposal, hint);
}

const nobody = ({ release, group }: Proposal, hint: string) =>
  unprocessable(
    'no-devices',
    `No device${group ? ` of group "${group.name}"` : ''} can take ${release.version}. A dry run says why.${hint}`,
  );

async function existingFor(db: Transaction, { release, group }: Proposal): Promise<PreflightView['existing']> {
  const latest = await db.rollout.findFirst({
    where: { releaseId: release.id, leadsTo: null, ...(group ? { groupId: group.id } : { groupName: null }) },
    select: { id: true, number: true, state: true },
    orderBy: { number: 'desc' },
  });
  const existing = latest as PreflightView['existing'];
  return existing && !isCalledOff(existing.state) && !release.blocked ? existing : null;
}

async function typosIn(db: Transaction, { tenantId }: Actor, { modelId, policy, group, release }: Proposal) {
  const inGroup = await filterWarnings(db, tenantId, group?.filter ?? null);
  const inRelease = await filterWarnings(db, tenantId, release.filter ?? null);
  return [
    ...(await policyWarnings(db, { tenantId, modelId }, policy)),
    ...inGroup.map((warning) => `In the group's filter: ${warning}`),
    ...inRelease.map((warning) => `In the release's filter: ${warning}`),
  ];
}
