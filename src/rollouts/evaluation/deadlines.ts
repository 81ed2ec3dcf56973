import { devicesIn } from '../../counting/counting.repository.ts';
import type { Progress } from '../../counting/progress.ts';
import { BATCH } from '../../counting/tallies.ts';
import { isWindowOpen } from '../../decisions/waves/windows.ts';
import { secondsAfter } from '../../platform/clock.ts';
import { warmUpSeconds } from '../../protocol/policy.ts';
import { GIVEN_BACK, type MemberState } from '../../protocol/states.ts';
import type { RolloutRow } from '../rollout.ts';
import type { Evaluation } from './evaluation.ts';
import { type Lateness, markOverdue, oldestIn, strandIfSilent, zonesOfLate } from './members.repository.ts';

/** The steps that have a deadline, and how much longer than that each may take. */
function graceOfSteps({ policy }: RolloutRow): Map<MemberState, number> {
  return new Map([
    ['offered', 0],
    ['installing', 0],
    ['soaking', policy.soakSeconds + warmUpSeconds(policy)],
    ['accepting', 0],
    ['reverting', 0],
    ['rolling-back', 0],
  ]);
}

/** Marks devices that have been in one step for too long. They hold up no wave and no slot, and keep their orders. */
export async function expireSteps(evaluation: Evaluation): Promise<void> {
  const { rollout, tallies, overdueBefore } = evaluation;
  const { number, state, changedAt, policy } = rollout;
  const grace = graceOfSteps(rollout);
  const places = tallies.all.flatMap(({ profile }) => profile.places[number] ?? []);
  const steps = [...grace.keys()].filter((step) => places.some((place) => place.state === step && !place.overdue));
  if (state === 'paused' || steps.length === 0) return;
  for (const { step, since } of await oldestIn(evaluation, steps)) {
    const graceSeconds = grace.get(step) ?? 0;
    const from = new Date(Math.max(secondsAfter(since, graceSeconds).getTime(), changedAt.getTime()));
    evaluation.lookAgain(new Date(Math.max(from.getTime(), tallies.criteria.awakeSince)), policy.deadlineSeconds);
    if (from >= overdueBefore) continue;
    const only = await whoMayHaveRebooted(evaluation, step);
    if (only !== 'nobody') await markOverdue(evaluation, { step, graceSeconds, only, most: 5 * BATCH });
    // Its own rhythm, its window or its inquiry may have excused the oldest.
    evaluation.lookAgainLater();
  }
}

/** A step that needs a reboot is late only if the device's window has been open for a whole deadline. */
async function whoMayHaveRebooted(evaluation: Evaluation, step: MemberState): Promise<Lateness['only'] | 'nobody'> {
  const { now, overdueBefore, rollout } = evaluation;
  const { windows, timeZoneAttribute: attribute } = rollout.policy;
  if (step !== 'installing' && step !== 'accepting') return undefined;
  const wasOpen = (zone?: string) => [now, overdueBefore].every((time) => isWindowOpen(windows, time.getTime(), zone));
  if (windows.length === 0 || attribute === undefined) return wasOpen() ? undefined : 'nobody';
  return { attribute, zones: (await zonesOfLate(evaluation, step, attribute)).filter(wasOpen) };
}

const NOT_AWAITED: MemberState[] = [...GIVEN_BACK, 'skipped', 'stranded', 'quarantined'];

/** A revert does not wait for ever on a device that is silent. It goes back when it reports again. */
export async function strandSilent(evaluation: Evaluation, { cells }: Progress): Promise<void> {
  const { rollout, overdueBefore, tx } = evaluation;
  evaluation.lookAgain(rollout.changedAt, rollout.policy.deadlineSeconds);
  if (rollout.changedAt >= overdueBefore) return;
  const silent = cells
    .flatMap(({ members }) => members)
    .filter(({ place }) => place.wave !== null && !place.movedOn && !NOT_AWAITED.includes(place.state))
    .filter(({ hearing, tally }) => hearing === 'silent' || tally.profile.reports === 'never');
  const ids = await devicesIn(
    tx,
    silent.map(({ tally }) => tally),
    BATCH,
  );
  if (ids.length === 0) return;
  await strandIfSilent(evaluation, ids, NOT_AWAITED, 'It is silent. It goes back if it reports again.');
  await evaluation.tallies.countNow(ids);
}
