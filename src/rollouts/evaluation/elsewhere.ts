import { cohortsOf, evidenceFor, type Subject } from '../../counting/evidence.ts';
import type { Tally } from '../../counting/profile.ts';
import { isMember, talliesFor } from '../../counting/rollout-tallies.ts';
import { counting, sum } from '../../decisions/amounts.ts';
import type { Elsewhere } from '../../decisions/verdicts/case.ts';
import type { Evidence } from '../../decisions/verdicts/evidence.ts';
import { attributesOf } from '../../decisions/waves/waves.ts';
import { isReverted } from '../../protocol/states.ts';
import { asRollout, isWatchOver, judgingOf, type RolloutRow } from '../rollout.ts';
import type { Evaluation } from './evaluation.ts';

export function subjectOf(rollout: RolloutRow, now: Date): Subject {
  const { number, releaseId, policy, waveOpenedAt, judgedSince } = rollout;
  const starts = waveOpenedAt.map((at) => Math.max(at.getTime(), judgedSince?.getTime() ?? 0));
  const durations = starts.map((at, index) => (starts[index + 1] ?? now.getTime()) - at);
  return { number, releaseId, policy, durations, watchOver: isWatchOver(rollout, now) };
}

/** What the release's other rollouts add. Undefined if it has none, or if there is nothing here to weigh. */
export async function elsewhereOf(evaluation: Evaluation, own: Evidence): Promise<Elsewhere | undefined> {
  const { rollout, tallies, others } = evaluation;
  const siblings = others.filter(({ releaseId, wave }) => releaseId === rollout.releaseId && wave > 0);
  const hasTrouble =
    own.cohorts.some(({ failure, inquiry, hearing }) => failure ?? inquiry ?? hearing === 'silent') ||
    own.shifts.some(({ beyond }) => beyond > 0);
  if (siblings.length === 0 || !hasTrouble) return undefined;
  const numbers = new Set(siblings.map(({ number }) => number));
  const proven = counting(tallies.all, ({ profile }) =>
    Object.entries(profile.places).some(
      ([number, place]) => numbers.has(Number(number)) && place.soaked && place.failure === null,
    ),
  );
  const judged = siblings.filter(
    ({ judgedSince, state, policy }) => judgedSince && !isReverted(state) && policy.judge === 'controls',
  );
  return {
    ordinal: 1 + siblings.filter(({ number }) => number < rollout.number).length,
    proven,
    pool:
      judged.length > 0
        ? await poolOf(
            evaluation,
            judged.map(({ id }) => id),
          )
        : null,
  };
}

/**
 * Each device's symptoms have been read by its own rollout's policy. The controls are those of the rollout that has
 * been judged the longest, since a later one would take an outage from before its time for the controls' usual state.
 */
async function poolOf({ tx, tallies, rollout, now }: Evaluation, siblingIds: string[]): Promise<Elsewhere['pool']> {
  const { all, criteria } = tallies;
  const rollouts = [rollout, ...(await tx.rollout.findMany({ where: { id: { in: siblingIds } } })).map(asRollout)];
  const [first = rollout] = rollouts.toSorted((a, b) => Number(a.judgedSince) - Number(b.judgedSince));
  const subject = subjectOf(first, now);
  const admitted = new Map(rollouts.map(({ number }) => [String(number), [] as Tally[]]));
  for (const tally of all) for (const number in tally.profile.places) admitted.get(number)?.push(tally);
  const cohorts = rollouts.flatMap((one) => {
    const own = admitted.get(String(one.number)) ?? [];
    const members = talliesFor(own, one, criteria, attributesOf(first.policy)).filter(isMember);
    return cohortsOf(members, subjectOf(one, now)).map((cohort) => ({ ...cohort, wave: 1 }));
  });
  const evidence = evidenceFor(talliesFor(all, first, criteria), subject, criteria);
  return {
    evidence: { ...evidence, cohorts, durations: [sum(subject.durations)], shifts: [] },
    background: judgingOf(first).background,
    policy: first.policy,
  };
}
