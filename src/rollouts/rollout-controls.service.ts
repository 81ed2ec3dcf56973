import { Injectable } from '@nestjs/common';
import { audit } from '../events/audit.ts';
import { wayBack } from '../decisions/orders/member.ts';
import { keysOf } from '../decisions/tallies/audience.ts';
import { type Place, placeIn, type Profile } from '../decisions/tallies/profile.ts';
import { Clock } from '../platform/clock.ts';
import { Database, type Transaction } from '../platform/database/database.ts';
import { conflict, forbidden, unprocessable } from '../platform/http/problem.ts';
import type { Actor } from '../platform/http/route.ts';
import type { RevertPaths, RolloutView } from '../protocol/api/rollouts.ts';
import { isLive } from '../protocol/states.ts';
import { loadCatalog } from '../releases/catalog.ts';
import { ReleasesService } from '../releases/releases.service.ts';
import { lockModel } from '../tallies/ledgers.ts';
import { readTallies } from '../tallies/read-tallies.ts';
import { TalliesService } from '../tallies/tallies.service.ts';
import type { Rollout } from './rollout.ts';
import { RolloutsService } from './rollouts.service.ts';
import { overlapWith } from './roster.ts';
import { type StateChange, changeState } from './state-change.ts';
import { neighboursOf } from './steps.ts';

interface Note {
  reason?: string;
}

/** The transition to make; null if the rollout is there already; undefined if it cannot be made from here. */
type Verb = (rollout: Rollout, tx: Transaction) => Promise<Step> | Step;
type Step = Pick<StateChange, 'type' | 'change'> | null | undefined;

const ATTEMPTS = 5;

/** What an operator can do to a rollout. */
@Injectable()
export class RolloutControlsService {
  constructor(
    private readonly db: Database,
    private readonly clock: Clock,
    private readonly rollouts: RolloutsService,
    private readonly releases: ReleasesService,
    private readonly tallies: TalliesService,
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
    return this.controlSteps(actor, id, 'resume', note, ({ state, hold, wave, waivedWave }) => {
      if (state !== 'paused') return state === 'running' ? null : undefined;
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
      return state === 'reverting' || state === 'reverted'
        ? undefined
        : { type: 'cancelled', change: { state: 'cancelled', hold: null } };
    });
  }

  async revert(actor: Actor, id: string, { fallback, ...note }: Note & { fallback?: string }): Promise<RolloutView> {
    const fallbackId = fallback && (await this.fallbackId(await this.rollouts.find(actor, id), fallback));
    return this.control(actor, id, 'revert', note, async (rollout, tx) => {
      const begun = rollout.state === 'reverting' || rollout.state === 'reverted';
      if (begun && (fallbackId ?? rollout.fallbackId) === rollout.fallbackId) return null;
      if (!isLive(rollout.state)) await refuseOverlap(tx, rollout);
      // Devices that the new fallback may help are waited for again.
      if (begun)
        await tx.member.updateMany({
          where: { rolloutNumber: rollout.number, state: 'stranded' },
          data: afresh(this.clock.now()),
        });
      return { type: 'reverting', change: { state: 'reverting', hold: null, fallbackId } };
    });
  }

  async revertPaths(actor: Actor, id: string, fallback?: string): Promise<RevertPaths> {
    const rollout = await this.rollouts.find(actor, id);
    const fallbackId = (await this.fallbackId(rollout, fallback)) ?? rollout.fallbackId;
    const catalog = await loadCatalog(this.db, rollout.modelId);
    const paths = { untouched: 0, withdraw: 0, revert: 0, rollBack: 0, noWayBack: 0 };
    for (const tally of await this.tallies.ledgers.tallies(rollout.modelId, keysOf({ group: null, catalog }))) {
      const [{ profile, count }, place] = [tally, placeIn(tally, rollout.number)];
      if (!place || profile.governor > rollout.number) continue;
      const { floors, values, pinned } = profile;
      const earlier = wayBack(catalog, {
        ownId: place.wayBackId,
        fallbackId,
        floors,
        fromId: rollout.releaseId,
        values,
      });
      paths[pathOf(profile, place, rollout, !pinned && typeof earlier !== 'string')] += count;
    }
    return paths;
  }

  private async fallbackId(rollout: Rollout, version?: string): Promise<string | undefined> {
    if (version === rollout.release.version)
      throw unprocessable('bad-fallback', `${version} cannot be its own fallback.`);
    return version === undefined ? undefined : (await this.releases.named(rollout.model, version)).id;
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
    const { earlier } = await neighboursOf(this.db, last);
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
        const moved = await changeState(tx, rollout, { ...step, reason, actor: actor.name }, this.clock.now());
        if (moved) await audit(tx, actor, `rollout.${name}`, id, note);
        return moved;
      });
      if (done) return this.rollouts.get(actor, id);
    }
    throw conflict('busy', `Rollout ${id} kept changing. Try again.`);
  }
}

function pathOf(
  { state: firmware, releaseId }: Profile,
  { state }: Place,
  rollout: Rollout,
  hasWayBack: boolean,
): keyof RevertPaths {
  if (state === 'installing') return 'withdraw';
  if (releaseId !== rollout.releaseId || state === 'skipped') return 'untouched';
  if (firmware === 'in-trial') return 'revert';
  return hasWayBack && firmware !== 'stuck' ? 'rollBack' : 'noWayBack';
}

const afresh = (since: Date) => ({
  state: 'reverting',
  rollbackAttempts: 0,
  overdue: false,
  since,
  revision: { increment: 1 },
});

/** Reverting an ended rollout makes it live again. */
async function refuseOverlap(tx: Transaction, { modelId, number }: Rollout): Promise<void> {
  await lockModel(tx, modelId);
  const ours = (await readTallies(tx, modelId)).filter(({ profile }) => profile.governor === number);
  const overlap = await overlapWith({ tx, modelId }, ours, number);
  if (overlap) throw conflict('overlap', overlap);
}
