import type { Progress } from '../../counting/progress.ts';
import { BATCH } from '../../counting/tallies.ts';
import { sum } from '../../decisions/amounts.ts';
import { withinCaps } from '../../decisions/waves/caps.ts';
import type { Evaluation } from './evaluation.ts';
import { accept, draw, offer, retry } from './members.repository.ts';

/** Lets devices through the gates, as far as the caps allow: accepts first, then retries, then the open wave. */
export async function admit(evaluation: Evaluation, { cells, gates, due }: Progress): Promise<number> {
  const { policy } = evaluation.rollout;
  const inFlight = cells.map((cell) => cell.inFlight);
  // A large wave is let through over many evaluations, so that each is short and the release is judged between them.
  const maxInFlight = Math.min(policy.maxInFlight ?? Infinity, sum(inFlight) + BATCH);
  const passages = [
    { wanted: cells.map((cell) => cell.acceptable), mayPass: gates.acceptable, pass: accept },
    { wanted: cells.map((cell) => cell.retries), mayPass: gates.retries, pass: retry },
    { wanted: due, mayPass: gates.available, pass: offer },
  ];
  const admitted: string[] = [];
  for (const { wanted, mayPass, pass } of passages) {
    const demand = cells.map(({ values }, index) => ({
      values,
      inFlight: inFlight[index] ?? 0,
      wanted: wanted[index] ?? 0,
    }));
    const granted = withinCaps(demand, { ...policy, maxInFlight });
    granted.forEach((taken, index) => (inFlight[index] = (inFlight[index] ?? 0) + taken));
    const quotas = cells.flatMap(({ members }, index) => {
      const slots = granted[index] ?? 0;
      return slots > 0 ? { slots, tallies: members.filter(mayPass).map(({ tally }) => tally) } : [];
    });
    if (quotas.length === 0) continue;
    const chosen = await draw(evaluation, quotas);
    await pass(evaluation, chosen);
    admitted.push(...chosen);
  }
  await evaluation.tallies.countNow(admitted);
  return admitted.length;
}
