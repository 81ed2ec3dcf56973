import { isDeepStrictEqual as same } from 'node:util';
import { symptomOf } from '../../protocol/states.ts';
import { activeBank } from '../device/banks.ts';
import { type Baseline, baselineOf, isFailing, NO_BASELINE, renewedBaseline, warmUpMsOf } from '../device/baseline.ts';
import { loopsEveryMs } from '../device/boot.ts';
import { presentTroubles, troubleOf } from '../device/health.ts';
import { gotWellAnyway, isInquiring, isOutage, stayedIll, wentWithRelease, withStage } from './inquiry.ts';
import type { Inquiry, Member, Situation } from './member.ts';

const REBOOT_LOOP = symptomOf('reboot-loop');

/** The device runs other firmware than the release: before its first try, or because it has gone back. */
export function offRelease(situation: Situation): Member {
  const { observed, member } = situation;
  const { record } = observed;
  if (!observed.readable || record.banks.lingering) return member;
  const { inquiry } = member;
  if (inquiry?.stage === 'returning' || inquiry?.stage === 'ill') return afterGoingBack(situation, inquiry);
  if (inquiry?.stage === 'cleared') return withBaseline({ ...situation, member: afterClearing(situation, inquiry) });
  if ((member.failure && !isInquiring(member, 'recovered')) || (record.trial && !inquiry?.probe)) return member;
  const untried = member.attempts === 0;
  const wayBackId = (untried ? activeBank(record.banks).releaseId : null) ?? member.wayBackId;
  return withBaseline({ ...situation, member: { ...member, wayBackId } });
}

/** The baseline is that of the last report before the release runs. It is written only when it says something new. */
function withBaseline({ observed: { record }, member, now }: Situation, cleared: string | null = null): Member {
  const { health, boot } = record;
  const known = member.soak?.baseline;
  const failedSince = presentTroubles(health).some(
    (name) => (troubleOf(health, name)?.failingSince ?? 0) > (known?.at ?? 0),
  );
  if (known && cleared === null && !failedSince && same(known.checks, health.checks) && member.soak?.wellSince === null)
    return member;
  const isFirst = !known || member.attempts === 0;
  const baseline: Baseline = isFirst ? baselineOf(health, now) : renewedBaseline(known, health, cleared, now);
  if (cleared === REBOOT_LOOP) baseline.rebootsAfter = now;
  // A device in trial that met a bout of power cuts is simply tried again.
  const rebootsEveryMs = isFirst || (cleared === REBOOT_LOOP && member.inquiry?.probe) ? loopsEveryMs(boot, now) : null;
  if (rebootsEveryMs !== null) baseline.rebootsEveryMs = rebootsEveryMs;
  return { ...member, soak: { baseline, wellSince: null, excused: [] } };
}

/** Did the symptom go with the release? It gets the same warm-up here, and must then stay away. */
function afterGoingBack(situation: Situation, inquiry: Inquiry): Member {
  const { observed, rollout, now } = situation;
  const { health, boot } = observed.record;
  const { symptom, holdMs, since, probe } = inquiry;
  const shared =
    inquiry.shared === true || isOutage(situation, symptom) || (probe && rollout.advice.over?.includes(symptom));
  const member = {
    ...situation.member,
    inquiry: { ...inquiry, shared: shared === true },
    soaked: probe && situation.member.soaked,
  };
  const baseline = member.soak?.baseline ?? NO_BASELINE;
  const trouble = troubleOf(health, symptom);
  const failing = isFailing(health, baseline, symptom);
  const warming =
    trouble?.fromBoot === true && boot.uptimeSeconds * 1000 < warmUpMsOf(health, baseline, symptom, rollout.policy);
  if (failing && warming) return withStage(member, 'returning', { lasting: false });

  const gone = failing ? inquiry.alsoHad?.find((other) => !isFailing(health, baseline, other)) : undefined;
  if (gone !== undefined) {
    const another = { symptom: gone, alsoHad: [], shared: false, strikes: 0, episodes: 1, lasting: true, since: now };
    return { ...withStage(member, 'returning', another), reason: `It failed its checks: ${gone}.` };
  }

  const stillLoops = symptom === REBOOT_LOOP && since !== null && loopsEveryMs(boot, now, since, 2) !== null;
  const counted = { ...member, probes: member.probes + Number(probe) };
  const { maxAttempts } = rollout.policy;
  if (failing || stillLoops) {
    const onAnyFirmware =
      inquiry.onAnyFirmware === true || (inquiry.fromBoot === true && trouble?.fromBoot === true && !shared);
    return withBaseline(
      { ...situation, member: stayedIll(withStage(counted, 'returning', { onAnyFirmware }), maxAttempts) },
      symptom,
    );
  }
  const lastReboot = symptom === REBOOT_LOOP ? (boot.unorderedReboots.at(-1) ?? 0) : 0;
  if (now - Math.max(since ?? now, lastReboot) < holdMs) return withStage(member, 'returning', { since: since ?? now });
  const decided = shared ? gotWellAnyway(counted, maxAttempts) : wentWithRelease(counted, maxAttempts, inquiry.lasting);
  const renewed = { ...renewedBaseline(baseline, health, null, now), rebootsAfter: now };
  return { ...decided, soak: { baseline: renewed, wellSince: null, excused: [] } };
}

/** A device that stayed ill shows when an outage is over. If those on the release then stay ill, it was not only that. */
function afterClearing({ observed, member, now }: Situation, { symptom, since, holdMs }: Inquiry): Member {
  const failing = isFailing(observed.record.health, member.soak?.baseline ?? NO_BASELINE, symptom);
  if (failing) return withStage(member, 'cleared');
  return now - (since ?? now) >= holdMs
    ? withStage(member, 'recovered', { stayed: false })
    : withStage(member, 'cleared', { since: since ?? now });
}
