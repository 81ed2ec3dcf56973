import type { Policy } from '../protocol/policy.ts';
import type { Advice } from '../decisions/advice.ts';
import { valueIn } from '../decisions/amounts.ts';
import type { MemberTally } from './rollout-tallies.ts';

/** Who is waiting at each gate, and may pass it. */
export type Gates = Record<'available' | 'retries' | 'acceptable', (member: MemberTally) => boolean>;

export interface Opening {
  policy: Policy;
  advice: Advice;
  /** The last wave whose soaked devices may be accepted. */
  acceptsUpTo: number;
  floorApproved: boolean;
  /** Whether a device that is no probe may have another try. */
  mayRetry: (member: MemberTally) => boolean;
}

export function gatesOf(members: readonly MemberTally[], opening: Opening): Gates {
  const { policy, advice, acceptsUpTo, floorApproved, mayRetry } = opening;
  const isClear = ({ values }: MemberTally) =>
    !advice.outages.some(({ site }) => site === null || site === valueIn(values, policy.siteAttribute));
  const isWaiting = ({ place, tally, handedOn }: MemberTally) =>
    place.state === 'pending' && tally.profile.online && !place.absent && !handedOn;
  // Probes that have recovered are the controls of those that are still on their way.
  const probing = members.some(
    ({ place }) => place.state === 'rolling-back' && !place.overdue && place.inquiry?.stage === 'returning',
  );
  return {
    available: (member) => member.place.wave === null && isWaiting(member) && isClear(member),
    // A probe returns in an outage too: it had accepted the release, and is no better off without it.
    retries: (member) =>
      member.place.wave !== null &&
      isWaiting(member) &&
      (member.place.inquiry?.probe ? !probing : isClear(member) && mayRetry(member)),
    acceptable: (member) => {
      const { state, wave, floorBlocked } = member.place;
      const allowed = (wave ?? Infinity) <= acceptsUpTo && (floorApproved || !floorBlocked);
      return state === 'soaked' && allowed && !member.handedOn && isClear(member);
    },
  };
}
