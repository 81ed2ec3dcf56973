import { Injectable } from '@nestjs/common';
import { audit } from '../events/audit.ts';
import { counted } from '../formats/text.ts';
import { filterWarnings } from '../groups/filter-warnings.ts';
import { GroupsService } from '../groups/groups.service.ts';
import { ModelsService, touchModel } from '../models/models.service.ts';
import { countOf } from '../decisions/counting.ts';
import { obstacleToRelease } from '../decisions/orders/member.ts';
import { isInAudience, keysOf, stepsOf } from '../decisions/tallies/audience.ts';
import { waitingAs } from '../decisions/tallies/roster.ts';
import { heldBack, wavesOf } from '../decisions/waves/waves.ts';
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
import { isCalledOff } from '../protocol/states.ts';
import { loadCatalog, plannedRelease } from '../releases/catalog.ts';
import { ReleasesService } from '../releases/releases.service.ts';
import type { Ledger } from '../tallies/ledger.ts';
import { TalliesService } from '../tallies/tallies.service.ts';
import { DriverService } from './driver.service.ts';
import { forecast, isThere, type Proposal, takersOf } from './preflight.ts';
import { RolloutsService } from './rollouts.service.ts';
import { overlapWith, plannedGroup } from './roster.ts';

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
    private readonly tallies: TalliesService,
    private readonly models: ModelsService,
    private readonly groups: GroupsService,
    private readonly releases: ReleasesService,
    private readonly rollouts: RolloutsService,
    private readonly driver: DriverService,
  ) {}

  async preflight(actor: Actor, request: RolloutRequest): Promise<PreflightView> {
    const proposal = await this.propose(actor, request);
    const { tallies, existing, refusal } = await this.withLedger(proposal, async (ledger) => {
      const existing = await existingFor(ledger.tx, proposal);
      const refusal =
        existing && request.ifAbsent ? null : await refusalOf(ledger, proposal, planSteps(ledger, proposal));
      return { tallies: ledger.tallies, existing, refusal };
    });
    const outlook = await forecast(this.db, proposal, tallies);
    const warnings = [...(await typosIn(this.db, actor, proposal)), ...outlook.warnings];
    return { ...outlook, warnings, existing, refusal: refusal?.message ?? null };
  }

  /** A release that requires others gets a rollout for each step. The last stands for them all. */
  async start(actor: Actor, request: RolloutRequest): Promise<RolloutView> {
    const proposal = await this.propose(actor, request);
    const { policyName, policy } = proposal;
    const { id, first } = await this.withLedger(proposal, async (ledger) => {
      const { tx } = ledger;
      const existing = request.ifAbsent ? await existingFor(tx, proposal) : null;
      if (existing) return { id: existing.id, first: null };
      const steps = planSteps(ledger, proposal);
      const refusal = await refusalOf(ledger, proposal, steps);
      if (refusal) throw refusal;
      const bridges: (Step & { id: string })[] = [];
      for (const step of steps.bridges)
        bridges.push({ ...step, id: (await this.create(ledger, actor, step, request.startAt)).id });
      const { id, number } = await this.create(ledger, actor, steps.last, request.startAt);
      await tx.rollout.updateMany({
        where: { id: { in: bridges.map((bridge) => bridge.id) } },
        data: { leadsTo: number },
      });
      await touchModel(tx, proposal.modelId);
      await audit(tx, actor, 'rollout.start', id, { ...request, policyName, policy });
      return { id, first: bridges.find(({ dormant }) => !dormant) ?? { ...steps.last, id } };
    });
    // A failure here is no failure to start: the sweep takes over.
    if (first) await within(PATIENCE_MS, 'The first evaluation', this.driver.advance(first.id)).catch(() => undefined);
    return this.rollouts.get(actor, id);
  }

  private withLedger<Result>(proposal: Proposal, work: (ledger: Ledger) => Promise<Result>): Promise<Result> {
    return this.tallies.ledgers.upToDate(proposal.modelId, keysOf(proposal), work);
  }

  private async create(ledger: Ledger, actor: Actor, step: Step, givenStart?: string): Promise<Rollout> {
    const { tx } = ledger;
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
        ...{ startAt, changedAt: now, dueAt: now, waveOpenedAt: [], waveSizes },
      },
    });
    await ledger.setRoster(rollout.number, ({ profile }) =>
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
    await endEarlierWatches(ledger, rollout, now);
    return rollout;
  }

  private async propose(actor: Actor, request: RolloutRequest): Promise<Proposal> {
    const model = await this.models.named(actor, request.model);
    const release = await this.releases.named(model, request.release);
    const fallback = request.fallback === undefined ? null : await this.releases.named(model, request.fallback);
    if (fallback?.id === release.id)
      throw unprocessable('bad-fallback', `${release.version} cannot be its own fallback.`);
    const policyName = request.policyName ?? model.defaultPolicy ?? STANDARD_POLICY;
    const policy = withChanges((await policyNamed(this.db, actor.tenantId, policyName)).policy, request.policy);
    const group = request.group === undefined ? null : await this.groups.named(actor, request.group);
    return {
      modelId: model.id,
      group: group && plannedGroup(group),
      catalog: await loadCatalog(this.db, model.id),
      release: plannedRelease(release, model),
      fallbackId: fallback?.id ?? null,
      policy,
      policyName,
    };
  }
}

interface Steps {
  bridges: Step[];
  last: Step;
}

function planSteps({ tallies }: Ledger, proposal: Proposal): Steps {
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

async function refusalOf(ledger: Ledger, proposal: Proposal, { bridges, last }: Steps): Promise<Problem | null> {
  for (const { release } of [last, ...bridges.filter(({ dormant }) => !dormant)]) {
    const name = release === last.release ? release.version : `The bridge ${release.version}`;
    if (release.blocked)
      return conflict(
        'blocked',
        `${name} is blocked, as a rollout of it was reverted. If it is sound: twinbank release clear.`,
      );
    const obstacle = obstacleToRelease(release, []);
    if (obstacle) return conflict('untrusted', `It cannot start: ${obstacle}.`);
  }
  const overlap = await overlapWith(
    ledger,
    ledger.tallies.filter(({ profile }) => isInAudience(profile, proposal)),
  );
  if (!overlap && last.devices > 0) return null;
  const existing = await existingFor(ledger.tx, proposal);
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

/** A watch that ended in a revert would put devices in two live rollouts at once. */
async function endEarlierWatches({ tx, tallies }: Ledger, { id, number }: Rollout, now: Date): Promise<void> {
  const governors = tallies
    .filter(({ rosters }) => rosters[number]?.state === 'pending')
    .map(({ profile }) => profile.governor);
  await tx.$executeRaw`
    WITH ended AS (
      UPDATE rollouts r SET watch_until = ${now}, revision = revision + 1
      WHERE r.number = ANY (${[...new Set(governors)]}::int[]) AND r.state = 'completed' AND r.watch_until > ${now}
      RETURNING r.id, r.tenant_id)
    INSERT INTO events (tenant_id, rollout_id, type, message, at)
    SELECT tenant_id, id, 'rollout.watch-ended', ${`Rollout ${id} has taken over its devices.`}, ${now} FROM ended`;
}
