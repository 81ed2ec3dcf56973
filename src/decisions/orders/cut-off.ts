import { confirmWithinSeconds } from '../../protocol/policy.ts';
import { symptomOf } from '../../protocol/states.ts';
import { activeBank, bankOf, withContents } from '../device/banks.ts';
import type { News } from '../device/failsafe.ts';
import type { Observed } from '../device/observe.ts';
import { isInquiring, withOnset, withStage } from './inquiry.ts';
import type { Assignment, Member, Situation } from './member.ts';

/** What the server knows of the time during which a device says it heard nothing. */
export interface Reachability {
  serverWasAway: boolean;
  /** Other devices of the model got through all the while. */
  othersWereHeard: boolean;
}

/** The weight at which a device's returns are laid to the release. */
const ENOUGH = 3;

const CUT_OFF = {
  symptom: symptomOf('cut-off'),
  lasting: true,
  probe: false,
  canProbe: false,
  cameAfterMs: 0,
  holdMs: 0,
};

/** A network may take this long to come up after a boot, and still count as having come back with the firmware. */
const PROMPT_SECONDS = 60;

/**
 * A device says that it went back because it heard nothing. That never uses up an attempt. It counts against the
 * release at once if the server was there for others and the return brought the network back. If either is in doubt,
 * the device tries the release again, and it counts if it happens again.
 */
export function afterCutOff(situation: Situation, news: News, reachability: Reachability): Situation {
  const { observed, rollout } = situation;
  if (news.subject.releaseId !== rollout.releaseId) return situation;
  const returned = activeBank(observed.record.banks).releaseId !== rollout.releaseId;
  // The steps cost starts, so even a device that is still on the release may now lose its trial.
  const refunded = news.continued ? situation.member : withRefund(situation.member, news, returned);
  if (!returned) return { ...situation, member: refunded };

  const weight = news.continued || !ranInSilence(observed, news) ? 0 : weightOf(situation, news, reachability);
  const member = { ...refunded, cutOffs: refunded.cutOffs + weight };
  const explained = { ...observed, event: null };
  if (member.cutOffs < ENOUGH) return { ...situation, observed: explained, member };
  const marked = withLeftBankBad(explained, news);
  if (isInquiring(member, 'returning', 'confirmed')) return { ...situation, observed: marked, member };
  return {
    ...situation,
    observed: marked,
    member: {
      ...withStage(withOnset({ ...situation, member }, 'returning', CUT_OFF), 'confirmed', { strikes: 1 }),
      failure: 'cut-off',
      reason: 'It lost the network on the release, and came back by itself.',
      excused: weight === 1 && !reachability.othersWereHeard,
    },
  };
}

/**
 * Only the rollout of a release can weigh a return from it. Once another rollout answers the device, or a restore has
 * erased that one, the device is not sent back to find out.
 */
export function afterReturnFromOther(observed: Observed, answering: Assignment | null): Observed {
  const { news, record } = observed;
  if (!news?.actions.includes('install') || news.subject.releaseId === answering?.rollout.releaseId) return observed;
  return record.banks.active === news.subject.bank ? observed : withLeftBankBad(observed, news);
}

function withLeftBankBad(observed: Observed, { subject: { bank, releaseId } }: News): Observed {
  const { record } = observed;
  const contents = bankOf(record.banks, bank);
  if (contents.releaseId !== releaseId) return observed;
  return {
    ...observed,
    record: { ...record, banks: withContents(record.banks, { [bank]: { ...contents, bad: true } }) },
  };
}

/**
 * A device also takes a step where it only may be running the release: beside the marks of an earlier trial, or after
 * a revert or a fallback. Such a step says nothing of the release.
 */
function ranInSilence({ event }: Observed, { actions }: News): boolean {
  if (actions.includes('install')) return true;
  const onlyMadeSure = actions.length === 1 && actions[0] === 'restart';
  const hadLeft = event?.type === 'not-applied' || (event?.type === 'left-trial' && event.by === 'revert');
  return event !== null && !(hadLeft && onlyMadeSure);
}

/** A board with no trial installs its earlier release for every return, and not only for one after its soak. */
const afterAccept = ({ soaked }: Member, { actions }: News) => soaked && actions.includes('install');

function withRefund(member: Member, news: News, returned: boolean): Member {
  // A trial that began and ended in the silence has not been counted yet.
  const unseen = returned && !afterAccept(member, news) && (member.state === 'installing' || member.attempts === 0);
  const attempts = member.attempts + Number(unseen);
  return {
    ...member,
    attempts,
    freeAttempts: Math.min(member.freeAttempts + 1, attempts + Number(!returned)),
    soaked: member.soaked && !returned,
  };
}

function weightOf(
  { rollout, member }: Situation,
  news: News,
  { serverWasAway, othersWereHeard }: Reachability,
): number {
  if (serverWasAway) return 0;
  const prompt = news.silentAfterSeconds <= Math.min(PROMPT_SECONDS, confirmWithinSeconds(rollout.policy) / 2);
  // After a silence as long as the one that leads to a rollback, an outage is unlikely to end with that very reboot.
  return !prompt ? 1 : (othersWereHeard && !rollout.advice.linksDrop) || afterAccept(member, news) ? ENOUGH : 2;
}
