import { Injectable } from '@nestjs/common';
import { withLaterWaves } from '../decisions/waves/waves.ts';
import { audit } from '../events/audit.ts';
import { touchModel } from '../models/models.service.ts';
import { Clock } from '../platform/clock.ts';
import { Database, type Transaction } from '../platform/database/database.ts';
import { conflict, forbidden, unprocessable } from '../platform/http/problem.ts';
import type { Actor } from '../platform/http/route.ts';
import { withChanges } from '../policies/changes.ts';
import { policyWarnings } from '../policies/policy-warnings.ts';
import type { Amendment, AmendedRollout } from '../protocol/api/rollouts.ts';
import { isCalledOff, isLive } from '../protocol/states.ts';
import { asRollout, type RolloutRow } from './rollout.ts';
import { stepsAround } from './rollouts.repository.ts';
import { RolloutsService } from './rollouts.service.ts';

type Changes = Amendment['policy'];

const WORDS: Record<keyof Changes, string> = {
  windows: 'windows',
  timeZoneAttribute: 'time zone attribute',
  maxInFlight: 'cap',
  maxInFlightPer: 'caps by attribute',
  waves: 'later waves',
  waveSeconds: 'wave time',
  approveWaves: 'waves to approve',
};

/** Changes the pace of a rollout under way. How its release is judged stays as it began. */
@Injectable()
export class AmendmentsService {
  constructor(
    private readonly db: Database,
    private readonly clock: Clock,
    private readonly rollouts: RolloutsService,
  ) {}

  /** The last step stands for the whole rollout, so the bridges that are still to end change with it. */
  async amend(actor: Actor, reference: string, amendment: Amendment): Promise<AmendedRollout> {
    const rollout = await this.rollouts.find(actor, reference);
    if (fieldsOf(amendment.policy).length === 0)
      throw unprocessable('no-change', `Name something to change: the ${Object.values(WORDS).join(', ')}.`);
    const bridges = (await stepsAround(this.db, rollout)).earlier.filter(
      ({ state }) => isLive(state) && !isCalledOff(state),
    );
    await this.db.$transaction(async (tx) => {
      // A worker that opens a wave meanwhile waits, and then finds that the rollout has moved.
      await touchModel(tx, rollout.modelId);
      for (const { id } of [...bridges, rollout]) {
        const step = asRollout(await tx.rollout.findUniqueOrThrow({ where: { id } }));
        if (id === rollout.id) await refuseIfTooLate(tx, actor, step, amendment.policy);
        await this.apply(tx, actor, step, amendment);
      }
    });
    const view = await this.rollouts.get(actor, rollout.id);
    return { ...view, warnings: await policyWarnings(this.db, rollout, view.policy) };
  }

  private async apply(tx: Transaction, actor: Actor, rollout: RolloutRow, { policy: changes, reason }: Amendment) {
    const { id, tenantId } = rollout;
    const now = this.clock.now();
    const fields = fieldsOf(changes);
    const policy = withChanges(rollout.policy, changes);
    const waveSizes = fields.includes('waves') ? withLaterWaves(rollout, policy) : rollout.waveSizes;
    // A device that was waiting for its window gets a whole deadline in the new one.
    const changedAt = fields.includes('windows') || fields.includes('timeZoneAttribute') ? now : undefined;
    await tx.rollout.update({
      where: { id },
      data: { policy, waveSizes, changedAt, dueAt: now, revision: { increment: 1 } },
    });
    const message = `${actor.name} changed its ${fields.map((field) => WORDS[field]).join(', ')}${reason ? `: ${reason}` : '.'}`;
    await tx.event.create({
      data: { tenantId, rolloutId: id, type: 'rollout.changed', message, actor: actor.name, at: now },
    });
    const [before, after] = [rollout.policy, policy].map((one) =>
      Object.fromEntries(fields.map((field) => [field, one[field] ?? null])),
    );
    await audit(tx, actor, 'rollout.change', id, { before, after, reason });
  }
}

const fieldsOf = (changes: Changes) =>
  (Object.keys(WORDS) as (keyof Changes)[]).filter((field) => changes[field] !== undefined);

async function refuseIfTooLate(tx: Transaction, actor: Actor, rollout: RolloutRow, changes: Changes): Promise<void> {
  const { number, state, wave, waveSizes, policy, approvedWave, startedBy } = rollout;
  if (isCalledOff(state)) throw conflict('wrong-state', `Cannot change rollout ${number}: it is ${state}.`);
  if (changes.waves === undefined && changes.approveWaves === undefined) return;
  if (wave === waveSizes.length)
    throw conflict(
      'wrong-state',
      `The last wave of rollout ${number} has opened. Slow it with a cap or a window instead.`,
    );
  const { secondPerson } = await tx.tenant.findUniqueOrThrow({ where: { id: actor.tenantId } });
  if (
    secondPerson &&
    startedBy === actor.name &&
    policy.approveWaves.some((next) => next > Math.max(wave, approvedWave))
  )
    throw forbidden(
      'second-person',
      `"${actor.name}" started this rollout, so someone else must change its waves while some need approval.`,
    );
}
