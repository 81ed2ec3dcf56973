import type { Policy } from '../../protocol/policy.ts';
import type { Advice } from '../orders/member.ts';
import { valueIn } from '../verdicts/evidence.ts';
import type { Member } from './seats.ts';

/** Who is waiting at each gate, and may pass it. */
export type Gates = Record<'available' | 'retries' | 'acceptable', (member: Member) => boolean>;

export interface GateTerms {
  policy: Policy;
  advice: Advice;
  /** The last wave whose soaked devices may be accepted. */
  acceptsUpTo: number;
  floorApproved: boolean;
}

export function gatesOf(members: readonly Member[], { policy, advice, acceptsUpTo, floorApproved }: GateTerms): Gates {
  const isClear = ({ values }: Member) =>
    !advice.outages.some(({ site }) => site === null || site === valueIn(values, policy.siteAttribute));
  const isReady = (member: Member) =>
    member.place.state === 'pending' &&
    member.tally.profile.online &&
    !member.place.absent &&
    !member.inRival &&
    isClear(member);
  // Probes that have recovered are the controls of those that are still on their way.
  const probing = members.some(
    ({ place }) => place.state === 'rolling-back' && !place.overdue && place.inquiry?.stage === 'returning',
  );
  return {
    available: (member) => member.place.wave === null && isReady(member),
    retries: (member) => member.place.wave !== null && isReady(member) && !(probing && member.place.inquiry?.probe),
    acceptable: (member) => {
      const { state, wave, floorBlocked } = member.place;
      const allowed = (wave ?? Infinity) <= acceptsUpTo && (floorApproved || !floorBlocked);
      return state === 'soaked' && allowed && isClear(member);
    },
  };
}
