import type { InquiryStage } from '../../protocol/states.ts';
import { attemptsUsed, type Inquiry, type Member, type Situation } from './member.ts';

// The steps of an inquiry. The stages are described with INQUIRY_STAGES.

/** A device whose symptom keeps proving to be its own is tried this often for free, and then uses its attempts. */
const MOST_FREE_ATTEMPTS = 10;

export const isInquiring = ({ inquiry }: Member, ...stages: InquiryStage[]) =>
  inquiry !== null && stages.includes(inquiry.stage);

export const withStage = (member: Member, stage: InquiryStage, more: Partial<Inquiry> = {}): Member => ({
  ...member,
  inquiry: member.inquiry && { ...member.inquiry, stage, since: null, ...more },
});

export const withoutFailure = (member: Member): Member => ({ ...member, failure: null, reason: '', excused: false });

type Onset = Pick<
  Inquiry,
  'symptom' | 'alsoHad' | 'lasting' | 'probe' | 'cameAfterMs' | 'holdMs' | 'canProbe' | 'everyMs' | 'fromBoot'
>;

/** Two episodes that are more than a soak and this many deadlines apart give no rate. */
const RECURS_WITHIN = 4;

/**
 * The device shows a symptom on the release. Earlier strikes stand only if this is the try that was to test them. What
 * recurs has gone only when it has stayed away for twice the time that it took to recur.
 */
export function withOnset(
  { member, rollout: { policy, advice }, now }: Pick<Situation, 'member' | 'rollout' | 'now'>,
  stage: 'ill' | 'returning',
  onset: Onset,
): Member {
  const known = member.inquiry?.symptom === onset.symptom ? member.inquiry : null;
  const continues = known?.stage === 'ill' && known.since === null;
  const sinceLast = now - (known?.cameAt ?? -Infinity);
  const recurs = sinceLast <= 1000 * (policy.soakSeconds + RECURS_WITHIN * policy.deadlineSeconds);
  // A symptom may also come by a clock of its own that happens to match the two tries. Controls would show that.
  const keepsRate = continues || (known?.stage === 'retrying' && advice.hasControls === true && !onset.everyMs);
  const everyMs = keepsRate ? (known.everyMs ?? 0) : (onset.everyMs ?? (recurs ? sinceLast : 0));
  const inquiry = {
    ...onset,
    everyMs,
    holdMs: Math.max(onset.holdMs, 2 * everyMs),
    cameAt: continues ? (known.cameAt ?? now) : now,
    stayed: known?.stayed === true,
    passedATry: known?.passedATry === true || (known?.stage === 'passed' && known.strikes > 0),
    onAnyFirmware: known?.onAnyFirmware === true,
    stage,
    since: null,
    afterSoak: member.soaked || member.inquiry?.afterSoak === true,
    strikes: known && known.stage !== 'passed' ? known.strikes : 0,
    episodes: (known?.episodes ?? 0) + Number(!continues),
    cameAfterMs: continues ? known.cameAfterMs : onset.cameAfterMs,
  };
  return { ...member, inquiry };
}

export const asOneTry = (member: Member): Member => ({
  ...member,
  freeAttempts: Math.max(member.freeAttempts, Math.min(member.attempts - 1, MOST_FREE_ATTEMPTS)),
});

/** The symptom has stayed away on the earlier firmware. Once is thin evidence, so the release is tried again. */
export function wentWithRelease(member: Member, maxAttempts: number, lasting: boolean): Member {
  const strikes = (member.inquiry?.strikes ?? 0) + 1;
  if (strikes > 1) return withStage(member, 'confirmed', { strikes, lasting, stayed: false });
  const canRetry = member.inquiry?.probe === true || attemptsUsed(member) < maxAttempts;
  return withStage(member, canRetry ? 'recovered' : 'unconfirmed', { strikes, lasting, stayed: false });
}

/** Other devices got well at the same time, or have it without the release. So the release had no part in the recovery. */
export const gotWellAnyway = (member: Member, maxAttempts: number): Member => {
  const cleared = stayedIll(member, maxAttempts);
  return isInquiring(cleared, 'cleared') ? withStage(cleared, 'recovered', { stayed: false }) : cleared;
};

/** The device is just as ill on the earlier firmware, so the release is cleared, and the attempt is given back. */
export function stayedIll(member: Member, maxAttempts: number): Member {
  const refund = !member.inquiry?.probe && member.freeAttempts < MOST_FREE_ATTEMPTS;
  const refunded = { ...member, freeAttempts: member.freeAttempts + Number(refund) };
  return member.inquiry?.probe || attemptsUsed(refunded) < maxAttempts
    ? withStage(withoutFailure(refunded), 'cleared', { strikes: 0, stayed: member.inquiry?.probe === true })
    : { ...withStage(refunded, 'unconfirmed', { strikes: 0 }), excused: true };
}

export function isOutage({ rollout: { advice, policy }, values }: Situation, name: string): boolean {
  return advice.outages.some(
    ({ symptom, site }) => symptom === name && [null, values[policy.siteAttribute]].includes(site),
  );
}
