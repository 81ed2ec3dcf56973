import type { Policy } from '../protocol/policy.ts';
import type { Shift } from '../decisions/verdicts/evidence.ts';

export interface ShiftTest extends Pick<Shift, 'metric' | 'direction' | 'tolerance'> {
  /** Null where the metric was not measured. */
  isBeyond(shift: number | null): boolean | null;
}

/** Each way in which the policy limits how far a metric may move against the controls. */
export const shiftTests = ({ metrics }: Policy): ShiftTest[] =>
  metrics.flatMap(({ name, maxRise, maxDrop }) => [
    ...testOf(name, 'rose', maxRise),
    ...testOf(name, 'dropped', maxDrop),
  ]);

function testOf(metric: string, direction: Shift['direction'], tolerance?: number): ShiftTest[] {
  if (tolerance === undefined) return [];
  const sign = direction === 'rose' ? 1 : -1;
  return [{ metric, direction, tolerance, isBeyond: (shift) => (shift === null ? null : sign * shift > tolerance) }];
}
