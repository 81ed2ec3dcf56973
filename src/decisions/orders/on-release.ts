import { warmUpSeconds } from '../../protocol/policy.ts';
import { type FailureCause, symptomOf } from '../../protocol/states.ts';
import { type Checkup, checkUp, NO_BASELINE, type Symptom, warmUpMsOf } from '../device/baseline.ts';
import { loopsEveryMs } from '../device/boot.ts';
import { troubleOf } from '../device/health.ts';
import { startsUsed } from '../device/trial.ts';
import { isInquiring, isOutage, withOnset, withoutFailure, withStage } from './inquiry.ts';
import { failed, type Inquiry, type Member, type Situation } from './member.ts';
import { isWatched } from './watch.ts';
import { earlierRelease } from './way-back.ts';

const REBOOT_LOOP = symptomOf('reboot-loop');

/** A device is sent back as a probe for at most this many episodes of a symptom that proved harmless. */
const MOST_PROBES = 2;

/** A device that an earlier version of the server admitted has no baseline, only a mark if it was ill already. */
const baselineIn = ({ member, now }: Situation) =>
  member.soak?.baseline ?? { ...NO_BASELINE, at: member.excused ? now : 0 };

export function checkupOf(situation: Situation): Checkup {
  const { observed, rollout, now } = situation;
  const { health, boot } = observed.record;
  const terms = {
    policy: rollout.policy,
    unexcused: rollout.advice.unexcused,
    uptimeMs: boot.uptimeSeconds * 1000,
    now,
  };
  return checkUp(health, baselineIn(situation), terms);
}

export const isWell = ({ symptoms, pending }: Checkup) => symptoms.length + pending.length === 0;

/** The device runs the release: note its symptoms, and how far its soak has come. */
export function onRelease(situation: Situation): Member {
  const { observed, member, rollout } = situation;
  const { record } = observed;
  if (member.wayBackId === rollout.releaseId || !observed.readable || record.banks.lingering) return member;
  const hadItAllAlong = member.wayBackId === null && member.attempts === 0 && !record.trial && !observed.event;
  if (hadItAllAlong) return { ...member, wayBackId: rollout.releaseId };
  const running = backOnRelease(situation, { ...member, attempts: Math.max(member.attempts, 1) });
  if (record.status.state === 'stuck') return failed(running, 'stuck', record.status.detail);
  if (running.failure && !isInquiring(running, 'ill')) return running;

  const checkup = checkupOf(situation);
  const soaking = withSoak({ ...situation, member: running }, checkup);
  const judged = record.trial !== null || isWatched(situation, situation.now);
  const symptom = judged ? worstSymptom({ ...situation, member: soaking }, checkup) : undefined;
  const current = { ...situation, member: soaking };
  return symptom ? withSymptom(current, symptom, checkup) : withoutSymptom(current, judged);
}

/** A device that has been back, or that could not go back as a probe, runs the release again. */
function backOnRelease(situation: Situation, member: Member): Member {
  const { inquiry } = member;
  if (inquiry?.stage === 'returning' && inquiry.probe && !canProbe(situation)) return withStage(member, 'ill');
  if (!isInquiring(member, 'recovered', 'cleared')) return member;
  if (!inquiry?.strikes) return withStage(withoutFailure(member), 'passed');
  const earlier = { failure: member.failure, reason: member.reason };
  return withStage(withoutFailure(member), 'retrying', { since: situation.now, earlier });
}

function withSoak(situation: Situation, { symptoms, pending, excused }: Checkup): Member {
  const { observed, member, now } = situation;
  const { record, rebooted } = observed;
  const baseline = baselineIn(situation);
  const known = member.soak ? member.soak.wellSince : record.health.healthySince;
  const unbroken = symptoms.length === 0 && pending.every(({ habitual }) => habitual);
  const wellSince = unbroken ? ((rebooted ? null : known) ?? now) : null;
  const longEnough = wellSince !== null && now - wellSince >= soakMsOf(situation);
  const soaked = member.soaked || (longEnough && pending.length === 0 && !owesRestart(situation));
  const isOpen = (floors: number[]) => typeof earlierRelease(situation, floors) !== 'string';
  return {
    ...member,
    soaked,
    excused: false,
    soak: { baseline, wellSince: soaked ? null : wellSince, excused },
    floorBlocked: record.trial !== null && isOpen([]) && !isOpen(record.banks.floors),
  };
}

/** How long a second try must last for the symptom to come again at the rate that was seen. */
const timeToRecur = ({ cameAfterMs, everyMs = 0 }: Inquiry) => Math.max(2 * cameAfterMs, 3 * everyMs);

/** What has come once or twice gets the time to come again. The chance of a symptom in one try is reckoned for two soaks. */
function soakMsOf(situation: Situation): number {
  const { member, rollout, observed, now } = situation;
  const soakMs = rollout.policy.soakSeconds * 1000;
  const rebootsEveryMs = loopsEveryMs(observed.record.boot, now, baselineIn(situation).rebootsAfter, 2);
  const wantedMs = member.inquiry?.stage === 'retrying' ? timeToRecur(member.inquiry) : 6 * (rebootsEveryMs ?? 0);
  return Math.min(Math.max(wantedMs, soakMs), 2 * soakMs);
}

/** Two starts run the firmware, and the third applies the accept. */
export const STARTS_FOR_EXTRA_RESTART = 3;

/** Some firmware fails only on its second start. */
export function owesRestart({ observed: { record, model }, rollout }: Situation): boolean {
  return (
    rollout.policy.extraRestart === true &&
    record.trial !== null &&
    startsUsed(record.trial) < 2 &&
    model.trialLimit >= STARTS_FOR_EXTRA_RESTART
  );
}

/** The symptom under inquiry comes first, then those that have lasted, and one that is an outage last. */
function worstSymptom(situation: Situation, { symptoms }: Checkup): Symptom | undefined {
  const { member } = situation;
  const loop = rebootLoopOf(situation);
  const all = loop?.goesOn ? [...symptoms, loop] : symptoms;
  const rank = ({ name }: Symptom) => (isOutage(situation, name) ? 2 : Number(name !== member.inquiry?.symptom));
  return all.toSorted((a, b) => rank(a) - rank(b) || Number(b.lasting) - Number(a.lasting))[0];
}

/** A device that kept rebooting before the release has a symptom only if it does so this many times as often. */
const MORE_OFTEN = 4;

/** A trial ends after a few starts, so a loop that is being tested for the second time has to show in fewer. */
export function rebootLoopOf(situation: Situation): (Symptom & { goesOn: boolean }) | null {
  const { observed, member, rollout, now } = situation;
  const { rebootsAfter, rebootsEveryMs = Infinity } = baselineIn(situation);
  const { boot } = observed.record;
  const retried = member.inquiry?.symptom === REBOOT_LOOP && isInquiring(member, 'recovered', 'retrying');
  const gapMs = loopsEveryMs(boot, now, rebootsAfter, retried ? 2 : undefined);
  if (gapMs === null || MORE_OFTEN * gapMs >= rebootsEveryMs) return null;
  const quietMs = now - (boot.unorderedReboots.at(-1) ?? 0);
  const lasting = quietMs <= rollout.policy.deadlineSeconds * 1000;
  // Crashes come at random, so one gap in eight is more than twice the mean.
  return { name: REBOOT_LOOP, lasting, fromBoot: false, everyMs: 2 * gapMs, goesOn: quietMs <= gapMs };
}

/**
 * In trial, going back costs little, so the device goes at once. So does one that has no trial and has yet to soak.
 * Once accepted, it waits to be chosen as a probe.
 */
function withSymptom(
  situation: Situation,
  { name, lasting, fromBoot, everyMs }: Symptom,
  { symptoms }: Checkup,
): Member {
  const { observed, member, rollout } = situation;
  const { trial, boot, health } = observed.record;
  const { policy } = rollout;
  const outage = isOutage(situation, name);
  const warmUpMs = warmUpMsOf(health, baselineIn(situation), name, policy);
  const probe = trial === null;
  const onset = {
    symptom: name,
    alsoHad: symptoms.filter((other) => other.lasting && other.name !== name).map((other) => other.name),
    lasting,
    fromBoot,
    everyMs,
    probe,
    canProbe: probe && canProbe(situation),
    cameAfterMs: boot.uptimeSeconds * 1000,
    holdMs: fromBoot ? warmUpMs : Math.max(policy.soakSeconds, warmUpSeconds(policy)) * 1000,
  };
  const cameAgain = isInquiring(member, 'retrying') && member.inquiry?.symptom === name;
  const chosen = member.state === 'rolling-back' || cameAgain || !member.soaked;
  const goesBack = probe ? chosen && onset.canProbe && !outage : !outage;
  const ill = withoutFailure(withOnset(situation, goesBack ? 'returning' : 'ill', onset));
  if (outage) return ill;
  const how = health.failing.includes(name) ? 'failed its checks:' : 'no longer reports its check';
  const [cause, reason]: [FailureCause, string] =
    name === REBOOT_LOOP ? ['reboot-loop', 'It keeps rebooting.'] : ['checks', `It ${how} ${name}.`];
  return failed(ill, cause, reason);
}

function canProbe(situation: Situation): boolean {
  const { member, rollout, pinned, observed } = situation;
  const hasWayBack = typeof earlierRelease(situation, observed.record.banks.floors) !== 'string';
  return hasWayBack && !pinned && member.rollbackAttempts < rollout.policy.maxAttempts && member.probes < MOST_PROBES;
}

function withoutSymptom({ member, rollout, observed: { record }, now }: Situation, judged: boolean): Member {
  const { inquiry } = member;
  const soakMs = rollout.policy.soakSeconds * 1000;
  if (inquiry?.stage === 'ill') {
    // A symptom that keeps coming is not over each time that it pauses.
    const { everyMs = 0, episodes, probe } = inquiry;
    const since = inquiry.since ?? now;
    const keepsComing = judged && probe && (episodes > 1 || everyMs > 0) && now - since < Math.max(soakMs, everyMs);
    if (!keepsComing) return withStage(withoutFailure(member), 'passed');
    const isChosen = member.state === 'rolling-back' && inquiry.canProbe;
    return isChosen ? withStage(member, 'returning') : withStage(member, 'ill', { since, lasting: false });
  }
  if (inquiry?.stayed) {
    const { failingSince = null, changedAt = record.boot.unorderedReboots.at(-1) ?? 0 } =
      troubleOf(record.health, inquiry.symptom) ?? {};
    const goesOn = judged && (failingSince !== null || now - changedAt < inquiry.holdMs);
    return withStage(member, 'passed', { stayed: goesOn });
  }
  if (inquiry?.stage !== 'retrying') return member;
  const outlasted = !record.trial && now - (inquiry.since ?? now) >= timeToRecur(inquiry) + soakMs;
  return (inquiry.probe ? outlasted || !judged : member.soaked) ? withStage(member, 'passed') : member;
}
