import type { Policy } from '../../protocol/policy.ts';
import { counting, countOf, valueIn } from '../amounts.ts';
import { type Background, chanceOf, withoutRelease } from './background.ts';
import { at, type Cohort, type Evidence, outcomeOf, symptomsIn, widelyExcused } from './evidence.ts';
import { NOTABLE_SHARE } from './findings.ts';
import { oddsAgainstShare, shareAtMost } from './odds.ts';

/** A symptom of devices that have accepted the release, and so do not go back by themselves. */
export interface Suspicion {
  symptom: string;
  devices: number;
  /** So many have it that no wave should open, and no watch end, before the probes have answered. */
  pressing: boolean;
  /** Probes that are on their way back, or being watched there. */
  underWay: number;
  /** Probes have recovered, and are to show whether the symptom comes again; or more can be sent once it has lasted. */
  answering: boolean;
  /** How many more to send back now. */
  wanted: number;
}

const PROBES = { least: 3, most: 20, share: 0.02 };
const ODDS_TO_LOOK = 40;

export function suspicionsIn(evidence: Evidence, background: Background, policy: Policy): Suspicion[] {
  if (policy.judge !== 'controls') return [];
  const tried = counting(evidence.cohorts, (cohort) => outcomeOf(cohort) !== 'unable');
  // A fault that comes only after the accept cannot have shown yet on the devices that are still in trial.
  const accepted = counting(evidence.cohorts, ({ state, inquiry }) => state === 'accepted' || inquiry?.probe);
  return symptomsIn(evidence).flatMap((symptom) => {
    const inOutage = ({ values }: Cohort) =>
      background.outages.some(
        (outage) => outage.symptom === symptom && [null, valueIn(values, policy.siteAttribute)].includes(outage.site),
      );
    const heard = evidence.cohorts.filter(
      (cohort) => cohort.inquiry?.probe && cohort.hearing !== 'silent' && !inOutage(cohort),
    );
    const ill = heard.filter((cohort) => at(cohort, symptom, 'ill'));
    const ready = ill.filter(({ inquiry }) => inquiry?.lasting === true || inquiry?.recurrent);
    const underWay = counting(
      heard,
      (cohort) =>
        !cohort.overdue &&
        (at(cohort, symptom, 'returning') || (at(cohort, symptom, 'ill') && cohort.state === 'rolling-back')),
    );
    const answered = counting(heard, (cohort) => at(cohort, symptom, 'recovered', 'retrying', 'confirmed'));
    const returning = counting(heard, (cohort) => at(cohort, symptom, 'returning'));
    if (countOf(ill) + returning + answered === 0) return [];

    const others = withoutRelease(evidence, symptom);
    const usual = 2 * Math.max(others.failing / (others.devices || 1), chanceOf(symptom, evidence, background, policy));
    const lasting = countOf(ready) + returning + answered;
    const worthProbing = lasting >= Math.min(2, tried) && lasting > usual * tried;
    const few = Math.min(
      Math.max(PROBES.least, Math.ceil(PROBES.share * lasting)),
      PROBES.most,
      Math.ceil(lasting / 3),
    );
    const able = counting(ready, ({ inquiry, state }) => inquiry?.canProbe && state === 'accepted');
    const retrying = counting(heard, (cohort) => at(cohort, symptom, 'recovered', 'retrying'));
    const devices = countOf(ill) + returning + answered;
    const open = devices > counting(heard, (cohort) => at(cohort, symptom, 'confirmed'));
    const notable =
      devices >= tried / 2 || oddsAgainstShare(devices, accepted, Math.max(usual, NOTABLE_SHARE)) >= ODDS_TO_LOOK;
    const answering = retrying > 0 || ill.some(({ inquiry }) => inquiry?.canProbe);
    const wanted = worthProbing ? Math.min(Math.max(few - underWay - retrying, 0), able) : 0;
    return [{ symptom, devices, pressing: open && notable, underWay, wanted, answering }];
  });
}

/**
 * A check that failed before the release is excused. But if it was an outage, and the controls have since got over it
 * while the updated devices have not, the excuse no longer holds. Those devices then go back like any others.
 */
export function lapsedExcuses({ cohorts, controls, controlsFailing }: Evidence): string[] {
  const heard = counting(controls, ({ hearing }) => hearing !== 'silent');
  return widelyExcused(cohorts).filter((name) => {
    const excused = counting(cohorts, ({ excusedChecks }) => excusedChecks.includes(name));
    const tolerated = Math.max(shareAtMost(controlsFailing[name] ?? heard, heard), NOTABLE_SHARE);
    return oddsAgainstShare(excused, countOf(cohorts), tolerated) >= ODDS_TO_LOOK;
  });
}
