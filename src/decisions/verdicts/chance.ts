import type { Policy } from '../../protocol/policy.ts';
import { symptomOf } from '../../protocol/states.ts';
import { counting, countOf, sum } from '../amounts.ts';
import type { Background } from './background.ts';
import { at, type Evidence, isHeard, ofControls } from './evidence.ts';

/** However noisy a fleet is, a release is not excused for more than this chance of a symptom in one try. */
const MOST_CHANCE = { ofControls: 0.15, ofRetries: 0.1, ofBoots: 0.35 };

/**
 * The chance that a device shows the symptom in one try of a good release. It is learnt from the controls, per
 * device-hour, and from devices whose symptom did not come again: reboots shake out faults that controls never show.
 */
export function chanceOf(symptom: string, evidence: Evidence, background: Background, policy: Policy): number {
  if (symptom === symptomOf('cut-off')) return Math.min(background.silentShare, MOST_CHANCE.ofBoots);
  const { durations, cohorts, controls } = evidence;
  const waited = cohorts.map(({ wave, count }) => count * sum(durations.slice(0, wave - 1)));
  const controlMs = sum(waited) + counting(controls, isHeard) * sum(durations);
  const inOutages =
    figureFor(symptom, background.outageOnsets) +
    sum(background.outages.filter((outage) => outage.symptom === symptom).map(({ peak }) => peak));
  // A trial lasts its soak, and then as long as its wave waits for the slowest device.
  const tryMs = policy.soakSeconds * 2000;
  const ofFleet =
    controlMs > 0 ? (Math.max(ofControls(evidence, symptom, 'onsets') - inOutages, 0) * tryMs) / controlMs : 0;
  const once = counting(
    cohorts,
    (cohort) =>
      (at(cohort, symptom, 'recovered', 'retrying', 'passed') && cohort.inquiry?.struck) ||
      (cohort.inquiry?.symptom === symptom && cohort.inquiry.passedATry),
  );
  const ofRetries = Math.max(once - 1, 0) / (countOf(cohorts) || 1);
  return Math.max(
    Math.min(ofFleet, MOST_CHANCE.ofControls),
    Math.min(ofRetries, MOST_CHANCE.ofRetries),
    chanceInABoot(symptom, evidence, background),
  );
}

/**
 * Some parts fail on a share of the boots, on any firmware. That shows in controls that have failed since their last boot,
 * where updated devices have not kept that failure, and in devices that failed from the boot on without the release too.
 */
export function chanceInABoot(symptom: string, { cohorts }: Evidence, { failingShares = {} }: Background): number {
  const kept = counting(cohorts, ({ excusedChecks }) => excusedChecks.includes(symptom)) / (countOf(cohorts) || 1);
  const own = cohorts.filter(({ inquiry }) => inquiry?.symptom === symptom);
  const onAny = counting(own, ({ inquiry }) => inquiry?.onAnyFirmware) / (countOf(own) || 1);
  const chance = Math.max(
    figureFor(symptom, failingShares) - kept,
    Math.min(onAny, countOf(own) / (countOf(cohorts) || 1)),
  );
  return Math.min(chance, MOST_CHANCE.ofBoots);
}

const figureFor = (symptom: string, figures: Record<string, number>) =>
  Object.hasOwn(figures, symptom) ? (figures[symptom] ?? 0) : 0;
