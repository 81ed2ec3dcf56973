import { type BlockReach, isLive, isReverted } from '../../protocol/states.ts';
import type { Position } from './progress.ts';

export interface Bystander extends Pick<Position, 'state' | 'wave'> {
  /** It has ended, and so has the watch that followed its last wave. */
  watchOver: boolean;
}

/**
 * What the block of a release does to its other rollouts. Null leaves one as it is. It then offers nothing, and the
 * block itself takes back those of its devices that have a watch of their own.
 */
export function afterBlock(
  { state, wave, watchOver }: Bystander,
  takesBack: BlockReach,
): 'reverting' | 'cancelled' | 'paused' | null {
  if (isReverted(state)) return null;
  if (takesBack === 'trials') return isLive(state) && state !== 'paused' ? 'paused' : null;
  if (wave === 0) return isLive(state) ? 'cancelled' : null;
  return takesBack === 'all' || !watchOver ? 'reverting' : null;
}
