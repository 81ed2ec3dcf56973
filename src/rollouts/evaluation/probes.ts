import { isMember, type MemberTally, type RolloutTally } from '../../counting/rollout-tallies.ts';
import type { Suspicion } from '../../decisions/verdicts/probes.ts';
import type { Evaluation } from './evaluation.ts';
import { draw, sendBackAsProbes } from './members.repository.ts';

/** Chooses devices that have a symptom to go back as probes. Those heard lately go first, as they will answer soonest. */
export async function sendProbes(
  evaluation: Evaluation,
  devices: RolloutTally[],
  suspicions: Suspicion[],
): Promise<number> {
  const quotas = suspicions
    .filter(({ wanted }) => wanted > 0)
    .map(({ symptom, wanted }) => ({
      slots: wanted,
      tallies: devices.flatMap((one) => (isMember(one) && canProbe(one, symptom) ? one.tally : [])),
    }));
  if (quotas.length === 0) return 0;
  const chosen = await draw(evaluation, quotas);
  await sendBackAsProbes(evaluation, chosen);
  await evaluation.tallies.countNow(chosen);
  return chosen.length;
}

/** A device has no failure while its symptom is an outage. */
function canProbe({ place: { state, failure, inquiry }, hearing, handedOn }: MemberTally, symptom: string): boolean {
  const isIll = inquiry?.symptom === symptom && inquiry.stage === 'ill' && (inquiry.lasting || inquiry.recurrent);
  return state === 'accepted' && failure !== null && isIll && inquiry.canProbe && hearing !== 'silent' && !handedOn;
}
