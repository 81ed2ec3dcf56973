import { GAP } from '../../protocol/states.ts';
import { counting, countOf, valueIn } from '../amounts.ts';
import { among, at, type Cohort, type Controls, type Evidence, isHeard, ofControls, splitBy } from './evidence.ts';
import type { Side } from './odds.ts';

// The two sides of every comparison: devices with the release and devices without it, over the same minutes.

/** The devices that run the release now, and those that have just left it for the symptom. */
export function withRelease({ cohorts }: Evidence, symptom: string): Side {
  const hasIt = (cohort: Cohort) =>
    at(cohort, symptom, 'ill', 'returning', 'cleared') || (cohort.runs && cohort.failing.includes(symptom));
  const heard = cohorts.filter(isHeard);
  return { devices: counting(heard, (cohort) => cohort.runs || hasIt(cohort)), failing: counting(heard, hasIt) };
}

/** The devices that run other firmware now. Those that went back for the symptom count, and so do probes that stayed ill. */
export function withoutRelease(
  evidence: Evidence,
  symptom: string,
  counts: (group: Controls) => boolean = isHeard,
): Side {
  const stayedIll = (cohort: Cohort) =>
    at(cohort, symptom, 'cleared') || (cohort.inquiry?.symptom === symptom && cohort.inquiry.stayed);
  const back = evidence.cohorts.filter(
    (cohort) => (stayedIll(cohort) || at(cohort, symptom, 'recovered')) && counts(cohort),
  );
  const controls = counting(evidence.controls, counts);
  return {
    devices: controls + countOf(back),
    failing:
      Math.min(ofControls(evidence, symptom, 'now'), controls) +
      counting(back, (cohort) => stayedIll(cohort) || cohort.failing.includes(symptom)),
  };
}

/** The controls by the checks that they fail, whether or not that began in this rollout. */
export function controlsFailing({ controls }: Evidence, check: string): Side {
  const heard = controls.filter(isHeard);
  return { devices: countOf(heard), failing: counting(heard, ({ failing }) => failing.includes(check)) };
}

/**
 * What the controls say of a silence of that length. One that has been heard all through its second half was there when
 * the silent devices were due. One that has not is missing too, unless such gaps are its habit, and then it has no say.
 */
export function witnessesOf({ controls }: Evidence, gap = GAP.deadline): { heard: number; missing: number } {
  const wasThere = (control: Controls) => control.gap < gap - 1;
  return {
    heard: counting(controls, (control) => wasThere(control) && control.hearing !== 'unknown' && isHeard(control)),
    missing: counting(controls, (control) => !wasThere(control) && !(control.slow && isHeard(control))),
  };
}

export const hasControlsAtEachSite = (evidence: Evidence, siteAttribute: string) =>
  [evidence, ...splitBy(evidence, siteAttribute).values()].every(
    ({ cohorts, controls }) => cohorts.length === 0 || controls.some(isHeard),
  );

const DARK_SITE = { devices: 3, share: 0.8 };

/** Sites that have gone dark as a whole, updated devices and controls alike. */
export function darkSites(evidence: Evidence, siteAttribute: string): string[] {
  return [...splitBy(evidence, siteAttribute)]
    .filter(([, { cohorts, controls }]) => {
      const all = [...cohorts, ...controls];
      const silent = countOf(all) - counting(all, isHeard);
      return silent >= DARK_SITE.devices && silent >= DARK_SITE.share * countOf(all);
    })
    .map(([site]) => site);
}

export function withoutDarkSites(evidence: Evidence, siteAttribute: string): Evidence {
  const dark = new Set<string | undefined>(darkSites(evidence, siteAttribute));
  return among(evidence, (values) => !dark.has(valueIn(values, siteAttribute)));
}
