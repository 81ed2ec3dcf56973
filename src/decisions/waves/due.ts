import type { Policy } from '../../protocol/policy.ts';
import { sum } from '../amounts.ts';
import { type Experience, withinCanaries } from './canaries.ts';
import { type Cell, heldBack, spread } from './waves.ts';

export interface Opening {
  policy: Policy;
  /** Devices that are to be updated by the end of the open wave. Null for the last wave, which takes the rest. */
  size: number | null;
  /** Some wave has passed. Until then, the first wave's devices are the canaries of every kind. */
  hasPassed: boolean;
  completed: boolean;
  watchOver: boolean;
  /** Late joiners have failed on the release after the watch. */
  condemned: boolean;
}

/** How many more devices the open wave is to take from each cell. */
export function dueFrom(cells: readonly (Cell & Experience)[], opening: Opening): number[] {
  const { policy, size, hasPassed, completed, watchOver, condemned } = opening;
  const [chosen, available] = [sum(cells.map((cell) => cell.chosen)), sum(cells.map((cell) => cell.available))];
  const controls = watchOver ? 0 : heldBack(policy, chosen + available);
  const wanted = spread(cells, size === null ? available - controls : size - chosen, policy.spreadBy);
  return hasPassed ? withinCanaries(cells, wanted, policy, { afterWaves: completed, condemned }) : wanted;
}
