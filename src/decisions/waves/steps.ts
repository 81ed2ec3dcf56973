import { isCalledOff, isLive, type RolloutState } from '../../protocol/states.ts';
import type { Move } from './progress.ts';

/**
 * A release that requires others is rolled out in steps: a rollout of each bridge, and then its own.
 * A step knows the steps before it and after it, each in their order.
 */
export interface Neighbours<Step = { version: string; state: RolloutState }> {
  earlier: Step[];
  later: Step[];
}

export const isItsTurn = ({ earlier }: Neighbours) => earlier.every(({ state }) => state === 'completed');

/** A bad bridge stops the steps after it, and a bridge to a release that is called off has no purpose. */
export function calledOffWith(
  state: RolloutState,
  { earlier, later }: Neighbours,
): (Move & { secondary: true }) | null {
  const cause = [...earlier, ...later].find((step) => isCalledOff(step.state));
  if (!cause || !isLive(state) || state === 'reverting') return null;
  const what = `${earlier.includes(cause) ? 'Its bridge' : 'Its later step'} ${cause.version}`;
  const reason = `${what} was ${cause.state === 'cancelled' ? 'cancelled' : 'reverted'}.`;
  return { type: 'cancelled', reason, secondary: true, change: { state: 'cancelled', hold: null } };
}

/** Devices that join later are led onto a completed bridge only while the way beyond it is open. */
export const mayTakeNewDevices = (state: RolloutState, { later }: Neighbours) =>
  state !== 'completed' || later.every((step) => step.state !== 'paused' && !isCalledOff(step.state));
