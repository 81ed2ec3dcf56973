import { setTimeout as sleep } from 'node:timers/promises';
import { Injectable } from '@nestjs/common';
import { wakeRollouts } from '../counting/counting.repository.ts';
import { CountingService } from '../counting/counting.service.ts';
import type { CountedRollout } from '../counting/criteria.ts';
import type { Tallies } from '../counting/tallies.ts';
import type { Waking } from '../counting/wakings.ts';
import { Database } from '../platform/database/database.ts';
import { CatalogCache } from '../releases/catalog-cache.ts';
import { evaluate } from './evaluation/evaluate.ts';
import { Evaluation } from './evaluation/evaluation.ts';
import { asRollout } from './rollout.ts';

/** A worker stays with one model for this long, and then lets others have their turn. */
const SPELL_MS = 2000;

/** Between two batches of a backlog, check-ins get the database to themselves for a moment. */
const BREATH_MS = 20;

const MOST_MOVES = 4;

type Choice = (wakings: Waking[], tallies: Tallies) => CountedRollout | undefined;

/** Counts what has changed, and evaluates the rollouts that are due. All of it may run twice, or be cut off anywhere. */
@Injectable()
export class DriverService {
  constructor(
    private readonly db: Database,
    private readonly counting: CountingService,
    private readonly catalogs: CatalogCache,
  ) {}

  /** A worker's job. Each turn counts first, so bad news of one rollout goes ahead of the hundreds that are merely due. */
  async attend(modelId: string): Promise<void> {
    const until = performance.now() + SPELL_MS;
    // A rollout whose evaluation throws must not keep the others from theirs.
    const failures = new Map<number, unknown>();
    for (let isDue = true; isDue && performance.now() < until;) {
      const chosen: CountedRollout[] = [];
      const choose: Choice = (wakings, { criteria }) => {
        const candidates = [...criteria.rollouts.values()].filter(({ number }) => !failures.has(number));
        chosen.push(...mostPressing(candidates, wakings, criteria.now));
        return chosen[0];
      };
      try {
        const turn = await this.counting.open(modelId, (tallies) => this.turn(tallies, choose), failures.size === 0);
        isDue = turn.isDue && (chosen.length > 0 || turn.result.hasBacklog);
        if (turn.result.hasBacklog) await sleep(BREATH_MS);
      } catch (error) {
        if (!chosen[0]) throw error;
        failures.set(chosen[0].number, error);
      }
    }
    for (const error of failures.values()) throw error;
  }

  /** Takes one rollout as far as it can go now, whether or not it is due. */
  async advance(id: string): Promise<void> {
    const { modelId, number } = await this.db.rollout.findUniqueOrThrow({
      where: { id },
      select: { modelId: true, number: true },
    });
    const choose: Choice = (_, { criteria }) => criteria.rollouts.get(number);
    for (let moves = 0; moves < MOST_MOVES; moves++) {
      const { result } = await this.counting.open(modelId, (tallies) => this.turn(tallies, choose));
      if (!result.moved) return;
    }
  }

  private async turn(tallies: Tallies, choose: Choice): Promise<{ moved: boolean; hasBacklog: boolean }> {
    const { tx, modelId, criteria } = tallies;
    await tallies.countBatch();
    const wakings = tallies.takeWakings();
    const counted = choose(wakings, tallies);
    let moved = false;
    if (counted) {
      const catalog = await this.catalogs.get(tx, modelId, criteria.catalogRevision);
      const rollout = asRollout(await tx.rollout.findUniqueOrThrow({ where: { id: counted.id } }));
      const release = catalog.releases.get(rollout.releaseId);
      // An operator may have moved it in the moment since the tallies were opened. It is due again then.
      moved =
        !release ||
        rollout.state !== counted.state ||
        (await evaluate(new Evaluation(tallies, counted, rollout, catalog, release)));
    }
    await wakeRollouts(
      tx,
      modelId,
      wakings.filter(({ number }) => number !== counted?.number),
    );
    return { moved, hasBacklog: tallies.hasBacklog };
  }
}

/** Of those that are due, the one with bad news, or else the one that has waited the longest. */
function mostPressing(rollouts: CountedRollout[], wakings: Waking[], now: number): CountedRollout[] {
  const woken = new Map(wakings.map((waking) => [waking.number, waking]));
  return rollouts
    .map((rollout) => {
      const { dueAt = Infinity, urgent = false } = woken.get(rollout.number) ?? {};
      return { rollout, dueAt: Math.min(dueAt, rollout.dueAt ?? Infinity), urgent: urgent || rollout.urgent };
    })
    .filter(({ dueAt }) => dueAt <= now)
    .sort((a, b) => Number(b.urgent) - Number(a.urgent) || a.dueAt - b.dueAt)
    .slice(0, 1)
    .map(({ rollout }) => rollout);
}
