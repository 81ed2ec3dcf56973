import { keepsWatchOpen } from '../advice.ts';
import type { Assignment, Directive } from './member.ts';

/** A device is watched until a whole watch has passed since its rollout's last wave, and since its own accept. */
export function endOfWatch(
  { state, watchUntil, policy }: Pick<Directive, 'state' | 'watchUntil' | 'policy'>,
  member: Pick<Assignment['member'], 'state' | 'acceptedAt'>,
): number {
  // A rollout that was cancelled before its first wave, or by a release with no such watch, has none.
  if (watchUntil === null) return state === 'cancelled' ? 0 : Infinity;
  if (member.acceptedAt === null) return member.state === 'accepted' ? watchUntil : Infinity;
  return Math.max(watchUntil, member.acceptedAt + policy.watchSeconds * 1000);
}

export const isWatched = ({ rollout, member }: Assignment, now: number) =>
  now < endOfWatch(rollout, member) || keepsWatchOpen(rollout.advice);
