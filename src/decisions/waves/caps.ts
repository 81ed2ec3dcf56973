import type { Policy } from '../../protocol/policy.ts';
import { sum, type Values } from '../amounts.ts';

type Caps = Pick<Policy, 'maxInFlight' | 'maxInFlightPer'>;

export interface Demand {
  values: Values;
  inFlight: number;
  wanted: number;
}

/**
 * How many at once: the part of each cell's demand that the caps allow. Slots are counted from what is in flight
 * now, so none can leak. Devices without a capped attribute are not held by that cap.
 */
export function withinCaps(cells: readonly Demand[], { maxInFlight = Infinity, maxInFlightPer }: Caps): number[] {
  const used = new Map<string, number>();
  const capsOf = ({ values }: Demand) => [
    { key: '', max: maxInFlight },
    ...maxInFlightPer.flatMap(({ attribute, max }, cap) =>
      Object.hasOwn(values, attribute) ? [{ key: `${cap}:${values[attribute]}`, max }] : [],
    ),
  ];
  const take = (cell: Demand, slots: number) => {
    for (const { key } of capsOf(cell)) used.set(key, (used.get(key) ?? 0) + slots);
  };
  for (const cell of cells) take(cell, cell.inFlight);

  // A fair share first, so that one cell does not take every slot.
  const granted = cells.map(() => 0);
  const free = maxInFlight - sum(cells.map((cell) => cell.inFlight));
  for (const most of [Math.ceil(free / cells.filter((cell) => cell.wanted > 0).length), Infinity]) {
    cells.forEach((cell, index) => {
      const room = capsOf(cell).map(({ key, max }) => max - (used.get(key) ?? 0));
      const slots = Math.max(Math.min(cell.wanted - (granted[index] ?? 0), most || 0, ...room), 0);
      granted[index] = (granted[index] ?? 0) + slots;
      take(cell, slots);
    });
  }
  return granted;
}
