import type { Amount, Policy } from '../../protocol/policy.ts';
import { devicesIn, sum, type Values } from '../amounts.ts';

export const FIRST_WAVE = 5;
export const GROWTH = 4;

/** How many devices are updated by the end of each wave. Sizes that add no device are dropped. */
export function waveSizes(waves: readonly Amount[] | undefined, devices: number): number[] {
  const sizes: number[] = [];
  for (const size of waves?.map((wave) => Math.ceil(devicesIn(wave, devices))) ?? growingWaves(devices)) {
    if (size < devices && size > (sizes.at(-1) ?? 0)) sizes.push(size);
  }
  return [...sizes, devices];
}

/** The waves of a policy leave its hold-back share out. */
export const wavesOf = (policy: Policy, devices: number) =>
  waveSizes(policy.waves, devices - heldBack(policy, devices));

/** The waves that have opened stay. The rest are the policy's that go beyond them. */
export function withLaterWaves(rollout: { wave: number; waveSizes: number[] }, policy: Policy): number[] {
  const opened = rollout.waveSizes.slice(0, rollout.wave);
  const wanted = waveSizes(policy.waves, rollout.waveSizes.at(-1) ?? 0);
  return [...opened, ...wanted.filter((size) => size > (opened.at(-1) ?? 0))];
}

/** At least one device takes the release, or there would be nothing to judge. */
export const heldBack = ({ holdBack = 0 }: Policy, devices: number) =>
  Math.max(Math.min(Math.ceil(devicesIn(holdBack, devices)), devices - 1), 0);

function growingWaves(devices: number): number[] {
  const sizes = [];
  for (let size = FIRST_WAVE; size < devices; size *= GROWTH) sizes.push(size);
  return sizes;
}

/** The labels and attributes by which a policy tells devices apart. */
export function attributesOf({ spreadBy, siteAttribute, maxInFlightPer }: Policy): string[] {
  return [...new Set([...spreadBy, siteAttribute, ...maxInFlightPer.map((cap) => cap.attribute)])];
}

/** Devices that agree in all of those. */
export interface Cell {
  values: Values;
  /** Ready to be chosen. */
  available: number;
  chosen: number;
}

/**
 * Which devices are next: how many to take from each cell. Every value of a spread attribute gets a canary first,
 * so that a fault confined to one shows early. The rest go in proportion, so that the updated devices resemble
 * the controls that they are judged against.
 */
export function spread(cells: readonly Cell[], wanted: number, spreadBy: readonly string[]): number[] {
  const taken = cells.map(() => 0);
  const covering = coveringCells(cells, spreadBy).slice(0, Math.max(wanted, 0));
  for (const index of covering) taken[index] = 1;

  const total = sum(cells.map((cell) => cell.available + cell.chosen));
  const share = (sum(cells.map((cell) => cell.chosen)) + wanted) / total;
  const shortfall = cells.map((cell, index) => {
    const got = taken[index] ?? 0;
    return Math.min(Math.max((cell.available + cell.chosen) * share - cell.chosen - got, 0), cell.available - got);
  });
  const rest = Math.min(wanted, sum(cells.map((cell) => cell.available))) - covering.length;
  if (rest <= 0) return taken;
  // Rounding the running total, not each cell, gives small cells their turn and loses no device.
  const scale = Math.min(rest / sum(shortfall), 1);
  let due = 0.5;
  return shortfall.map((missing, index) => {
    due += missing * scale;
    const whole = Math.floor(due);
    due -= whole;
    return (taken[index] ?? 0) + whole;
  });
}

/** Cells that add a value which no chosen device has. Attributes with few values come first, as do large cells. */
function coveringCells(cells: readonly Cell[], spreadBy: readonly string[]): number[] {
  const keyOf = (cell: Cell, attribute: string) => JSON.stringify([attribute, cell.values[attribute]]);
  const keysOf = (cell: Cell) => spreadBy.map((attribute) => keyOf(cell, attribute));
  const covered = new Set(cells.filter((cell) => cell.chosen > 0).flatMap(keysOf));
  const variety = (attribute: string) => new Set(cells.map((cell) => cell.values[attribute])).size;
  const candidates = [...cells.entries()]
    .filter(([, cell]) => cell.available > 0)
    .sort(([, a], [, b]) => b.available - a.available);
  const picked: number[] = [];
  for (const attribute of spreadBy.toSorted((a, b) => variety(a) - variety(b))) {
    for (const whollyNew of [true, false]) {
      for (const [index, cell] of candidates) {
        if (covered.has(keyOf(cell, attribute)) || (whollyNew && keysOf(cell).some((key) => covered.has(key))))
          continue;
        picked.push(index);
        for (const key of keysOf(cell)) covered.add(key);
      }
    }
  }
  return picked;
}
