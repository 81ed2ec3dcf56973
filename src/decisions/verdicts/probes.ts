import type { Policy } from '../../protocol/policy.ts';
import type { InquiryStage } from '../../protocol/states.ts';
import { counting, countOf, valueIn } from '../amounts.ts';
import { type Background, NOTABLE_SHARE, type Outage } from './background.ts';
import { chanceInABoot, chanceOf } from './chance.ts';
import { at, type Cohort, type Evidence, isHeard, ofControls, symptomsIn, triedIn } from './evidence.ts';
import { oddsAgainstShare, shareAtMost } from './odds.ts';
import { controlsFailing } from './sides.ts';

/** A symptom of devices that have accepted the release, and so do not go back by themselves. */
export interface Suspicion {
  symptom: string;
  devices: number;
  /** The controls have it about as often, or most probes have stayed ill. */
  explained: boolean;
  /** So many have it that no wave should open, and no watch end, before the probes have answered. */
  pressing: boolean;
  /** Probes are on their way, or are to show whether the symptom comes again, or can be sent once it has lasted. */
  answering: boolean;
  /** The devices that stayed on the release have got well, while probes are being watched without it. */
  over: boolean;
  /** How many more to send back now. */
  wanted: number;
}

const PROBES = { least: 3, most: 20, share: 0.02, toClear: 2 };
const ODDS_TO_LOOK = 40;

export function suspicionsIn(
  evidence: Evidence,
  background: Background,
  outages: Outage[],
  policy: Policy,
): Suspicion[] {
  if (policy.judge !== 'controls') return [];
  return symptomsIn(evidence).flatMap((symptom) => {
    const inOutage = ({ values }: Cohort) =>
      outages.some(
        (outage) => outage.symptom === symptom && [null, valueIn(values, policy.siteAttribute)].includes(outage.site),
      );
    const own = evidence.cohorts.filter(
      (cohort) => cohort.inquiry?.probe && cohort.inquiry.symptom === symptom && isHeard(cohort) && !inOutage(cohort),
    );
    return suspicionOf(symptom, own, evidence, background, policy) ?? [];
  });
}

function suspicionOf(
  symptom: string,
  own: Cohort[],
  evidence: Evidence,
  background: Background,
  policy: Policy,
): Suspicion | null {
  const inStage = (...stages: InquiryStage[]) => own.filter((cohort) => at(cohort, symptom, ...stages));
  const [ill, returning, retrying] = [inStage('ill'), inStage('returning'), countOf(inStage('recovered', 'retrying'))];
  const probed = countOf(returning) + retrying + countOf(inStage('confirmed'));
  const devices = countOf(ill) + probed;
  if (devices === 0) return null;

  const tried = triedIn(evidence.cohorts);
  // A fault that comes only after the accept cannot have shown yet on the devices that are still in trial.
  const accepted = counting(evidence.cohorts, ({ state, inquiry }) => state === 'accepted' || inquiry?.probe);
  const ofFleet =
    2 *
    Math.max(
      ofControls(evidence, symptom, 'now') / (counting(evidence.controls, isHeard) || 1),
      chanceInABoot(symptom, evidence, background),
    );
  const usual = Math.max(ofFleet, 2 * chanceOf(symptom, evidence, background, policy));
  const ready = ill.filter(({ inquiry }) => inquiry?.lasting === true || inquiry?.recurrent);
  const lasting = countOf(ready) + probed;
  const few = Math.min(Math.max(PROBES.least, Math.ceil(PROBES.share * lasting)), PROBES.most, Math.ceil(lasting / 3));
  const underWay = counting(
    [...returning, ...ill],
    ({ overdue, state, inquiry }) => !overdue && (inquiry?.stage === 'returning' || state === 'rolling-back'),
  );
  const stayed = counting(own, ({ inquiry }) => inquiry?.stayed);
  const struck = counting(own, ({ inquiry }) => inquiry?.struck && inquiry.stage !== 'passed');
  const explained =
    devices <= ofFleet * accepted || (stayed > struck && stayed >= Math.min(PROBES.toClear, Math.ceil(devices / 3)));
  const worthProbing = !explained && lasting >= Math.min(2, tried) && lasting > usual * accepted;
  const able = counting(ready, ({ inquiry, state }) => inquiry?.canProbe && state === 'accepted');
  const notable =
    devices >= tried / 2 || oddsAgainstShare(devices, accepted, Math.max(usual, NOTABLE_SHARE)) >= ODDS_TO_LOOK;
  return {
    symptom,
    devices,
    explained,
    pressing: !explained && notable && devices >= Math.min(2, tried) && devices > countOf(inStage('confirmed')),
    answering: underWay + retrying > 0 || ill.some(({ inquiry }) => inquiry?.canProbe),
    over: returning.length > 0 && ill.length === 0 && countOf(inStage('passed')) > probed,
    wanted: worthProbing ? Math.min(Math.max(few - underWay - retrying, 0), able) : 0,
  };
}

/**
 * A check that failed before the release is excused. But if most updated devices have that excuse, and the controls have
 * since got over the check, the excuse no longer holds. Those devices then go back like any others.
 */
export function lapsedExcuses(evidence: Evidence): string[] {
  const { cohorts } = evidence;
  return [...new Set(cohorts.flatMap(({ excusedChecks }) => excusedChecks))].filter((name) => {
    const excused = counting(cohorts, ({ excusedChecks }) => excusedChecks.includes(name));
    const { failing, devices } = controlsFailing(evidence, name);
    const tolerated = Math.max(shareAtMost(failing, devices), NOTABLE_SHARE);
    return excused >= countOf(cohorts) / 2 && oddsAgainstShare(excused, countOf(cohorts), tolerated) >= ODDS_TO_LOOK;
  });
}
