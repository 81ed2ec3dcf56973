import type { Policy } from '../../protocol/policy.ts';
import { isCalledOff, type MemberState } from '../../protocol/states.ts';
import { sum } from '../counting.ts';
import type { Advice } from '../orders/member.ts';
import { counting } from '../verdicts/evidence.ts';
import { dueFrom } from '../waves/due.ts';
import { acceptsUpTo, type Position } from '../waves/progress.ts';
import type { Cell } from '../waves/waves.ts';
import { type Gates, gatesOf } from './gates.ts';
import type { Member } from './seats.ts';

export interface Circumstances extends Position {
  policy: Policy;
  waveSizes: number[];
  advice: Advice;
  watchOver: boolean;
  /** Late joiners have failed on the release after the watch. */
  condemned: boolean;
}

type Question = keyof ReturnType<typeof questionsOn>;

/** A rollout's devices that agree in the policy's attributes, counted by what they are waiting for. */
export type SurveyedCell = Cell & Record<Question, number> & { members: Member[] };

export interface Survey {
  cells: SurveyedCell[];
  gates: Gates;
  total(of: Question): number;
  /** How many more the open wave is to take, from each cell. */
  due: number[];
  /** The open wave's size, or less where the rollout has fewer devices that can take the release. */
  waveSize: number;
}

const IN_FLIGHT: readonly MemberState[] = ['offered', 'installing', 'soaking', 'accepting'];
const UNDER_WAY: readonly MemberState[] = [...IN_FLIGHT, 'soaked', 'reverting'];
const BACK: readonly MemberState[] = ['reverted', 'withdrawn', 'skipped', 'stranded'];

export function survey(members: readonly Member[], rollout: Circumstances): Survey {
  const { policy, state, wave, passedWave, waveSizes, watchOver, condemned } = rollout;
  const gates = gatesOf(members, { ...rollout, acceptsUpTo: acceptsUpTo(rollout, policy, waveSizes.length) });
  const cells = countByCell(members, questionsOn(rollout, gates));
  const total: Survey['total'] = (of) => sum(cells.map((cell) => cell[of]));
  const [size = 0, isLast, chosen] = [waveSizes[wave - 1], wave === waveSizes.length, total('chosen')];
  const hasRoom = !isCalledOff(state) && (isLast || (passedWave < wave && chosen < size));
  const [hasPassed, completed] = [passedWave > 0, state === 'completed'];
  const opening = { policy, size: isLast ? null : size, hasPassed, completed, watchOver, condemned };
  return {
    cells,
    gates,
    total,
    due: hasRoom ? dueFrom(cells, opening) : cells.map(() => 0),
    waveSize: Math.min(size, chosen + total('unchosen')),
  };
}

function questionsOn({ state, watchOver }: Circumstances, gates: Gates) {
  const isIn = ({ place }: Member, states: readonly MemberState[]) =>
    place.wave !== null && states.includes(place.state);
  // The release never ran on a device that could not install it, so another takes its place.
  const chosen = ({ place }: Member) =>
    place.wave !== null && place.state !== 'skipped' && place.failure !== 'install' && place.failure !== 'changed';
  // After the watch, a kind's record is that of its late joiners alone.
  const risked = (member: Member) => chosen(member) && (!watchOver || member.place.late);
  const goingForward = (member: Member) =>
    isIn(member, UNDER_WAY) && !member.place.overdue && !(state === 'running' && member.place.late);
  const goingBack = (member: Member) =>
    member.place.wave !== null &&
    !isIn(member, BACK) &&
    !(member.away && isIn(member, ['quarantined'])) &&
    !(member.place.overdue && isIn(member, ['reverting', 'rolling-back']));
  return {
    ...gates,
    chosen,
    risked,
    unchosen: ({ place }: Member) => place.wave === null && place.state === 'pending',
    proven: (member: Member) => risked(member) && member.place.soaked && member.place.failure === null,
    failed: (member: Member) => risked(member) && member.place.failure !== null,
    offered: (member: Member) => isIn(member, ['offered']) && !member.place.tried,
    inFlight: (member: Member) => isIn(member, IN_FLIGHT) && !member.place.overdue,
    floorBlocked: (member: Member) => member.place.floorBlocked && isIn(member, ['soaking', 'soaked']),
    unsettled: state === 'reverting' ? goingBack : goingForward,
  };
}

/** In an order that does not depend on that of the tallies. */
function countByCell(all: readonly Member[], questions: Record<Question, (member: Member) => boolean>): SurveyedCell[] {
  const cells = new Map<string, Pick<SurveyedCell, 'values' | 'members'>>();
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
