import { type Seat, isMember, seatsOf, type Viewpoint } from '../decisions/tallies/seats.ts';
import { type Survey, survey } from '../decisions/tallies/survey.ts';
import type { Transaction } from '../platform/database/database.ts';
import type { Ledger } from '../tallies/ledger.ts';
import type { Cutoffs } from './cutoffs.ts';
import { LIVE } from './device-sql.ts';
import { isWatchOver, judgingOf, type Rollout } from './rollout.ts';

/** Where a rollout's devices stand, during one evaluation. It follows the ledger as that changes. */
export class Standing {
  readonly tx: Transaction;

  private constructor(
    readonly ledger: Ledger,
    readonly cutoffs: Cutoffs,
    readonly viewpoint: Viewpoint,
  ) {
    this.tx = ledger.tx;
  }

  static async of(ledger: Ledger, rollout: Rollout, cutoffs: Cutoffs): Promise<Standing> {
    const { number, releaseId, policy } = rollout;
    const rivals = await rivalsOf(ledger.tx, rollout);
    return new Standing(ledger, cutoffs, { number, releaseId, policy, rivals, excused: cutoffs.excused });
  }

  seats(): Seat[] {
    return seatsOf(this.ledger.tallies, this.viewpoint);
  }

  survey(rollout: Rollout, seats = this.seats()): Survey {
    const { advice, lateVerdict } = judgingOf(rollout);
    const watchOver = isWatchOver(rollout, this.cutoffs.now);
    return survey(seats.filter(isMember), {
      ...rollout,
      advice,
      watchOver,
      condemned: lateVerdict?.outcome === 'fail',
    });
  }
}

/** The model's other live rollouts. The steps after a bridge only wait for its devices, so they do not count. */
async function rivalsOf(db: Transaction, { modelId, number, leadsTo }: Rollout): Promise<number[]> {
  const others = await db.$queryRaw<{ number: number }[]>`
    SELECT number FROM rollouts WHERE model_id = ${modelId}::uuid AND state = ${LIVE} AND number <> ${number}
      AND (number > ${number} AND coalesce(leads_to, number) = ${leadsTo}::int) IS NOT TRUE`;
  return others.map((other) => other.number);
}
