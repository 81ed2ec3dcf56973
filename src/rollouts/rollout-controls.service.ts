import { Injectable } from '@nestjs/common';
import { labelsOf } from '../counting/audience.ts';
import { CountingService } from '../counting/counting.service.ts';
import { placeIn } from '../counting/profile.ts';
import { pathsOf } from '../counting/ways-back.ts';
import { audit } from '../events/audit.ts';
import { Clock } from '../platform/clock.ts';
import { Database, type Transaction } from '../platform/database/database.ts';
import { conflict, forbidden } from '../platform/http/problem.ts';
import type { Actor } from '../platform/http/route.ts';
import type { RevertPaths, RolloutView } from '../protocol/api/rollouts.ts';
import { isLive, isReverted } from '../protocol/states.ts';
import { blockOf, loadCatalog } from '../releases/catalog.ts';
import { ReleasesService } from '../releases/releases.service.ts';
import { blockRelease } from './block.ts';
import type { Rollout } from './rollout.ts';
import { awaitStranded, stepsAround } from './rollouts.repository.ts';
import { RolloutsService } from './rollouts.service.ts';
import { changeState, type StateChange } from './state-change.ts';

interface Note {
  reason?: string;
}

/** The transition to make; null if the rollout is there already; undefined if it cannot be made from here. */
type Verb = (rollout: Rollout, tx: Transaction) => Promise<Step> | Step;
type Step =
  | (Pick<StateChange, 'type' | 'change'> & { afterwards?: (reason: string, now: Date) => Promise<object> })
  | null
  | undefined;

const ATTEMPTS = 5;

/** What an operator can do to a rollout. */
@Injectable()
export class RolloutControlsService {
  constructor(
    private readonly db: Database,
    private readonly clock: Clock,
    private readonly rollouts: RolloutsService,
    private readonly releases: ReleasesService,
    private readonly counting: CountingService,
  ) {}

  pause(actor: Actor, id: string, note: Note): Promise<RolloutView> {
    return this.controlSteps(actor, id, 'pause', note, ({ state, hold }) => {
      if (hold === 'operator') return null;
      return isLive(state) && state !== 'reverting'
        ? { type: 'paused', change: { state: 'paused', hold: 'operator' } }
        : undefined;
    });
  }

  resume(actor: Actor, id: string, note: Note): Promise<RolloutView> {
    return this.controlSteps(actor, id, 'resume', note, ({ state, hold, wave, waivedWave, release, model }) => {
      if (state !== 'paused') return state === 'running' ? null : undefined;
      if (blockOf(release, model))
        throw conflict('blocked', `${release.version} is blocked. If it is sound: twinbank release clear.`);
      const change = {
        state: wave === 0 ? 'scheduled' : 'running',
        hold: null,
        waivedWave: hold === 'inconclusive' ? wave : waivedWave,
      } as const;
      return { type: 'resumed', change };
    });
  }

  approve(actor: Actor, id: string, note: Note): Promise<RolloutView> {
    return this.controlSteps(actor, id, 'approve', note, async ({ state, hold, wave, number, startedBy }, tx) => {
      const { secondPerson } = await tx.tenant.findUniqueOrThrow({ where: { id: actor.tenantId } });
      if (secondPerson && startedBy === actor.name)
        throw forbidden('second-person', `"${actor.name}" started this rollout, so someone else must approve it.`);
      const type = 'approved';
      if (hold === 'wave-approval') return { type, change: { state: 'running', hold: null, approvedWave: wave + 1 } };
      if (hold === 'version-floor') return { type, change: { state: 'running', hold: null, floorApproved: true } };
      const heldLateJoiners =
        state === 'completed' && (await tx.member.count({ where: { rolloutNumber: number, floorBlocked: true } })) > 0;
      return heldLateJoiners ? { type, change: { floorApproved: true } } : undefined;
    });
  }

  cancel(actor: Actor, id: string, note: Note): Promise<RolloutView> {
    return this.control(actor, id, 'cancel', note, ({ state }) => {
      if (state === 'cancelled') return null;
      return isReverted(state) ? undefined : { type: 'cancelled', change: { state: 'cancelled', hold: null } };
    });
  }

  async revert(actor: Actor, id: string, request: Note & { fallback?: string; block?: boolean }): Promise<RolloutView> {
    const { fallback, block, ...note } = request;
    const { release, model } = await this.rollouts.find(actor, id);
    const fallbackId = await this.releases.fallbackFor(release, model, fallback);
    return this.control(actor, id, 'revert', note, (rollout, tx) => {
      const begun = isReverted(rollout.state);
      const blocks = block ?? !(begun && fallbackId);
      const hasNewFallback = (fallbackId ?? rollout.fallbackId) !== rollout.fallbackId;
      if (begun && !hasNewFallback && (!blocks || blockOf(rollout.release, rollout.model))) return null;
      const afterwards = async (why: string, now: Date) => {
        const reason = `Rollout ${rollout.number} was reverted. ${why}`;
        if (hasNewFallback) await awaitStranded(tx, [rollout.number], now);
        if (!blocks) return { block: false };
        return { rollouts: await blockRelease(tx, rollout, { takesBack: 'trials', reason, actor: actor.name, now }) };
      };
      return { type: 'reverting', change: { state: 'reverting', hold: null, fallbackId }, afterwards };
    });
  }

  async revertPaths(actor: Actor, id: string, fallback?: string): Promise<RevertPaths> {
    const { number, modelId, release, model, ...rollout } = await this.rollouts.find(actor, id);
    const fallbackId = (await this.releases.fallbackFor(release, model, fallback)) ?? rollout.fallbackId;
    const catalog = await loadCatalog(this.db, modelId);
    const tallies = await this.counting.upToDate(modelId, labelsOf({ group: null, catalog }), ({ all }) => all);
    const devices = tallies.flatMap((tally) => {
      const place = placeIn(tally, number);
      return place && !place.movedOn ? { ...tally, place, fallbackId } : [];
    });
    return pathsOf(devices, catalog, release.id);
  }

  /** The last step stands for the whole rollout, so what is asked of it is also asked of the bridges under way. */
  private async controlSteps(
    actor: Actor,
    reference: string,
    name: string,
    note: Note,
    verb: Verb,
  ): Promise<RolloutView> {
    const last = await this.rollouts.find(actor, reference);
    const { earlier } = await stepsAround(this.db, last);
    const applied: string[] = [];
    const where =
      (tolerant: boolean): Verb =>
      async (rollout, tx) => {
        const step = await verb(rollout, tx);
        if (step !== undefined) applied.push(rollout.id);
        return tolerant ? (step ?? null) : step;
      };
    for (const bridge of earlier.filter(({ state }) => isLive(state)))
      await this.control(actor, bridge.id, name, note, where(true));
    return this.control(actor, last.id, name, note, where(applied.length > 0));
  }

  /** If a worker moves the rollout first, the verb is weighed again against where it now stands. */
  private async control(actor: Actor, reference: string, name: string, note: Note, verb: Verb): Promise<RolloutView> {
    const { id } = await this.rollouts.find(actor, reference);
    for (let attempt = 0; attempt < ATTEMPTS; attempt++) {
      const rollout = await this.rollouts.find(actor, id);
      const done = await this.db.$transaction(async (tx) => {
        const step = await verb(rollout, tx);
        if (step === null) return true;
        if (!step) throw conflict('wrong-state', `Cannot ${name} rollout ${id}: it is ${rollout.state}.`);
        const reason = `${actor.name} asked to ${name} it${note.reason ? `: ${note.reason}` : '.'}`;
        const now = this.clock.now();
        const moved = await changeState(tx, rollout, { ...step, reason, actor: actor.name }, now);
        if (moved)
          await audit(tx, actor, `rollout.${name}`, id, { ...note, ...(await step.afterwards?.(reason, now)) });
        return moved;
      });
      if (done) return this.rollouts.get(actor, id);
    }
    throw conflict('busy', `Rollout ${id} kept changing. Try again.`);
  }
}
