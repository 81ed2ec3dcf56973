import type { Policy } from '../protocol/policy.ts';
import { GIVEN_BACK, isCalledOff, isLive, type MemberState } from '../protocol/states.ts';
import { counting, sum } from '../decisions/amounts.ts';
import type { Advice } from '../decisions/advice.ts';
import { dueFrom } from '../decisions/waves/due.ts';
import { acceptsUpTo, type Position } from '../decisions/waves/progress.ts';
import type { Cell } from '../decisions/waves/waves.ts';
import type { Criteria } from './criteria.ts';
import { type Gates, gatesOf } from './gates.ts';
import { hasSay } from './profile.ts';
import type { MemberTally } from './rollout-tallies.ts';
import { ownerOf } from './roster.ts';

export interface Circumstances extends Position {
  number: number;
  leadsTo: number | null;
  rollouts: Criteria['rollouts'];
  policy: Policy;
  waveSizes: number[];
  advice: Advice;
  watchOver: boolean;
  /** Late joiners have failed on the release after the watch. */
  condemned: boolean;
  /** The judge wants one more device than the wave has. */
  oneMore?: boolean;
}

type Question = keyof ReturnType<typeof questionsOn>;

/** A rollout's devices that agree in the policy's attributes, counted by what they are waiting for. */
export type CountedCell = Cell & Record<Question, number> & { members: MemberTally[] };

/** How far a rollout has come, and who is next. */
export interface Progress {
  cells: CountedCell[];
  gates: Gates;
  total(of: Question): number;
  /** How many more the open wave is to take, from each cell. */
  due: number[];
  /** The open wave's size, or less where the rollout has fewer devices that can take the release. */
  waveSize: number;
}

const IN_FLIGHT: readonly MemberState[] = ['offered', 'installing', 'soaking', 'accepting'];
const UNDER_WAY: readonly MemberState[] = [...IN_FLIGHT, 'soaked', 'reverting'];
const ON_TRIAL: readonly MemberState[] = ['soaking', 'soaked', 'accepting'];
const LEFT_OUT: readonly MemberState[] = [...GIVEN_BACK, 'skipped'];

export function progressOf(members: readonly MemberTally[], rollout: Circumstances): Progress {
  const { policy, state, wave, passedWave, waveSizes, watchOver, condemned, oneMore } = rollout;
  // Once it has completed, it leaves to a later rollout the devices that wait for that.
  const mayRetry = ({ tally }: MemberTally) =>
    isLive(state) || (state === 'completed' && ownerOf(tally, rollout.rollouts) <= (rollout.leadsTo ?? rollout.number));
  const gates = gatesOf(members, { ...rollout, mayRetry, acceptsUpTo: acceptsUpTo(rollout, policy, waveSizes.length) });
  const cells = countByCell(members, questionsOn(rollout, gates));
  const total: Progress['total'] = (of) => sum(cells.map((cell) => cell[of]));
  const [size = 0, isLast, chosen] = [waveSizes[wave - 1], wave === waveSizes.length, total('chosen')];
  const hasRoom = !isCalledOff(state) && (isLast || oneMore === true || (passedWave < wave && chosen < size));
  const [hasPassed, completed] = [passedWave > 0, state === 'completed'];
  const opening = {
    policy,
    size: isLast ? null : oneMore ? chosen + 1 : size,
    hasPassed,
    completed,
    watchOver,
    condemned,
  };
  return {
    cells,
    gates,
    total,
    due: hasRoom ? dueFrom(cells, opening) : cells.map(() => 0),
    waveSize: Math.min(size, chosen + total('unchosen')),
  };
}

function questionsOn({ state, watchOver, rollouts }: Circumstances, gates: Gates) {
  const isIn = ({ place }: MemberTally, states: readonly MemberState[]) =>
    place.wave !== null && states.includes(place.state);
  // The release never ran on a device that could not install it, so another takes its place.
  const chosen = ({ place }: MemberTally) =>
    place.wave !== null &&
    !LEFT_OUT.includes(place.state) &&
    place.failure !== 'install' &&
    place.failure !== 'changed';
  // After the watch, a kind's record is that of its late joiners alone.
  const risked = (member: MemberTally) => chosen(member) && (!watchOver || member.place.late);
  const goingForward = (member: MemberTally) =>
    isIn(member, UNDER_WAY) && !member.place.overdue && !(state === 'running' && member.place.late);
  // A later rollout has it in a trial, which takes it off the release if all goes well.
  const isTakenOver = ({ handedOn, tally: { profile } }: MemberTally) => {
    const [later, place] = [rollouts.get(profile.governor), profile.places[profile.governor]];
    if (!handedOn || !later || !place) return false;
    return place.overdue || place.state === 'stranded' || (ON_TRIAL.includes(place.state) && !isCalledOff(later.state));
  };
  const goingBack = (member: MemberTally) =>
    hasSay(member.place) &&
    !isIn(member, ['skipped', 'stranded']) &&
    !isTakenOver(member) &&
    !((member.away || member.handedOn) && isIn(member, ['quarantined'])) &&
    !(member.place.overdue && isIn(member, ['reverting', 'rolling-back']));
  return {
    ...gates,
    chosen,
    risked,
    unchosen: ({ place }: MemberTally) => place.wave === null && place.state === 'pending',
    proven: (member: MemberTally) => risked(member) && member.place.soaked && member.place.failure === null,
    failed: (member: MemberTally) => risked(member) && member.place.failure !== null,
    offered: (member: MemberTally) => isIn(member, ['offered']) && !member.place.tried,
    inFlight: (member: MemberTally) => isIn(member, IN_FLIGHT) && !member.place.overdue,
    floorBlocked: (member: MemberTally) => member.place.floorBlocked && isIn(member, ['soaking', 'soaked']),
    /** A verdict against the release would take them back, even once the rollout's own watch is over. */
    watched: (member: MemberTally) =>
      member.place.ownWatch || (isIn(member, [...UNDER_WAY, 'rolling-back']) && !member.place.overdue),
    kept: (member: MemberTally) => isIn(member, ['accepted']) && !member.place.movedOn,
    movedOn: ({ place }: MemberTally) => place.movedOn,
    unsettled: state === 'reverting' ? goingBack : goingForward,
  };
}

/** In an order that does not depend on that of the tallies. */
function countByCell(
  all: readonly MemberTally[],
  questions: Record<Question, (member: MemberTally) => boolean>,
): CountedCell[] {
  const cells = new Map<string, Pick<CountedCell, 'values' | 'members'>>();
  for (const member of all) {
    if (member.place.wave === null && member.place.state !== 'pending') continue;
    const cell = cells.get(member.cell) ?? { values: member.values, members: [] };
    cell.members.push(member);
    cells.set(member.cell, cell);
  }
  return [...cells]
    .sort(([a], [b]) => (a < b ? -1 : 1))
    .map(([, cell]) => {
      const answers = Object.entries(questions).map(([name, question]) => [name, counting(cell.members, question)]);
      return { ...cell, ...(Object.fromEntries(answers) as Record<Question, number>) };
    });
}
