import { devicesIn } from '../../counting/counting.repository.ts';
import { isMember, type MemberTally } from '../../counting/rollout-tallies.ts';
import { shiftTests } from '../../counting/shifts.ts';
import { BATCH } from '../../counting/tallies.ts';
import { countOf } from '../../decisions/amounts.ts';
import type { Evaluation } from './evaluation.ts';
import { addToPanel, draw, driftsOf, takeBaselines, takeShifts } from './members.repository.ts';

/** The controls' move is the median of at most this many, which are drawn at the start and get rows for their baselines. */
const PANEL = 1000;

/**
 * Notes, once for each device that has soaked, how its metrics have moved since its baseline, less the controls' median
 * move over the same time. A hot afternoon then cancels out, and each device is one independent observation.
 */
export async function measureShifts(evaluation: Evaluation): Promise<void> {
  const { tx, tallies, rollout } = evaluation;
  const names = [...new Set(shiftTests(rollout.policy).map(({ metric }) => metric))];
  if (names.length === 0) return;
  const members = evaluation.devices().filter(isMember);
  const talliesWhere = (test: (member: MemberTally) => boolean) => members.filter(test).map(({ tally }) => tally);
  const waiting = talliesWhere(({ place }) => place.wave === null && place.state === 'pending');
  const panel = waiting.filter(({ rosters }) => !(rollout.number in rosters));
  const others = waiting.filter(({ rosters }) => rollout.number in rosters);
  const slots = Math.min(PANEL - countOf(panel), countOf(others));
  const [unmeasured, unbased, drawn] = [
    await devicesIn(
      tx,
      talliesWhere(({ place, away }) => place.soaked && !place.shifts && !place.movedOn && !away),
      BATCH,
    ),
    await devicesIn(
      tx,
      talliesWhere(({ place }) => place.lacksBaseline),
      BATCH,
    ),
    slots > 0 ? await draw(evaluation, [{ tallies: others, slots }]) : [],
  ];
  const changed = [...unmeasured, ...unbased, ...drawn];
  if (changed.length === 0) return;
  const drifts = await driftsOf(evaluation, await devicesIn(tx, panel, PANEL), names);
  await takeBaselines(evaluation, unbased, drifts);
  // The metrics of the report with which a device has soaked are written a moment after the rest.
  if ((await takeShifts(evaluation, unmeasured, drifts)) < unmeasured.length) evaluation.lookAgainSoon();
  await addToPanel(evaluation, drawn, drifts);
  await tallies.countNow(changed);
}
