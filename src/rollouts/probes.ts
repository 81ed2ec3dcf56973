import { isMember, type Member, type Seat } from '../decisions/tallies/seats.ts';
import type { Suspicion } from '../decisions/verdicts/probes.ts';
import { isAmong } from './device-sql.ts';
import { draw } from './draw.ts';
import type { Standing } from './standing.ts';

/** Chooses devices that have a symptom to go back as probes. Those heard lately go first, as they will answer soonest. */
export async function sendProbes(standing: Standing, seats: Seat[], suspicions: Suspicion[]): Promise<number> {
  const quotas = suspicions
    .filter(({ wanted }) => wanted > 0)
    .map(({ symptom, wanted }) => ({
      slots: wanted,
      tallies: seats.flatMap((seat) => (isMember(seat) && canProbe(seat, symptom) ? seat.tally : [])),
    }));
  if (quotas.length === 0) return 0;
  return standing.tx.$executeRaw`
    UPDATE members m SET state = 'rolling-back', since = ${standing.cutoffs.now}, overdue = false, revision = revision + 1
    WHERE ${isAmong(await draw(standing, quotas), standing.viewpoint.number)}
      AND m.state = 'accepted' AND m.failure IS NOT NULL AND m.inquiry ->> 'stage' = 'ill'`;
}

/** A device has no failure while its symptom is an outage. */
function canProbe({ place: { state, failure, inquiry }, hearing }: Member, symptom: string): boolean {
  const isIll = inquiry?.symptom === symptom && inquiry.stage === 'ill' && (inquiry.lasting || inquiry.recurrent);
  return state === 'accepted' && failure !== null && isIll && inquiry.canProbe && hearing !== 'silent';
}
