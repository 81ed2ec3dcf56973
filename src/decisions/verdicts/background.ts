import type { Policy } from '../../protocol/policy.ts';
import { counting, countOf, sum, valueIn } from '../amounts.ts';
import { among, at, type Evidence, splitBy } from './evidence.ts';
import { shareAtMost } from './odds.ts';

// What goes wrong in the fleet with no help from the release.

/** A symptom that the controls share, in the whole fleet or at one site. */
export interface Outage {
  symptom: string;
  site: string | null;
  /** The most controls that have had it at one time. */
  peak: number;
}

/** What the judge carries from one evaluation to the next. */
export interface Background {
  outages: Outage[];
  /** For each symptom, the onsets among controls that were outages, and so say nothing of its usual rate. */
  outageOnsets: Record<string, number>;
  /** The share of controls that was silent, when there last were enough of them to tell. */
  silentShare: number;
}

export const NO_BACKGROUND: Background = { outages: [], outageOnsets: {}, silentShare: 0 };

const OUTAGE = { devices: 2, ofControls: 0.5, ofAll: 0.3 };
const DARK_SITE = { devices: 3, share: 0.8 };
const ENOUGH_CONTROLS = 10;

/** However noisy a fleet is, a release is not excused for more than this chance of a symptom in one try. */
const MOST_CHANCE = { ofControls: 0.15, ofRetries: 0.1 };

export function nextBackground(known: Background, evidence: Evidence, policy: Policy): Background {
  const present = policy.judge === 'controls' ? outagesIn(evidence, policy) : [];
  const alike = (a: Outage) => (b: Outage) => a.symptom === b.symptom && a.site === b.site;
  const outageOnsets = new Map(Object.entries(known.outageOnsets));
  for (const { symptom, peak } of known.outages.filter((outage) => !present.some(alike(outage))))
    outageOnsets.set(symptom, (outageOnsets.get(symptom) ?? 0) + peak);
  const { silent, heard } = hearingOfControls(evidence);
  const telling = silent + heard >= ENOUGH_CONTROLS && silent <= heard;
  return {
    outages: present.map((outage) => ({
      ...outage,
      peak: Math.max(outage.peak, known.outages.find(alike(outage))?.peak ?? 0),
    })),
    outageOnsets: Object.fromEntries(outageOnsets),
    silentShare: telling ? Number((silent / (silent + heard)).toFixed(3)) : known.silentShare,
  };
}

function outagesIn(evidence: Evidence, { siteAttribute }: Policy): Outage[] {
  const candidates = new Set([
    ...evidence.controlSymptoms.filter(({ now }) => now > 0).map(({ symptom }) => symptom),
    ...evidence.cohorts.flatMap(({ inquiry }) => (inquiry?.stage === 'cleared' ? [inquiry.symptom] : [])),
  ]);
  const sites = candidates.size > 0 ? [...splitBy(evidence, siteAttribute)] : [];
  return [...candidates].sort().flatMap((symptom) => {
    const everywhere = outageIn(evidence, symptom, null);
    return everywhere.length > 0 ? everywhere : sites.flatMap(([site, part]) => outageIn(part, symptom, site));
  });
}

function outageIn(evidence: Evidence, symptom: string, site: string | null): Outage[] {
  const { failing, devices } = withoutRelease(evidence, symptom);
  const ill = failing + counting(evidence.cohorts, (cohort) => at(cohort, symptom, 'ill', 'returning'));
  const all = counting([...evidence.cohorts, ...evidence.controls], ({ hearing }) => hearing !== 'silent');
  const shared = failing > 0 && failing >= OUTAGE.ofControls * devices;
  return shared && ill >= OUTAGE.devices && ill >= OUTAGE.ofAll * all ? [{ symptom, site, peak: failing }] : [];
}

/** The devices that run other firmware now, and how many of them have the symptom. Those that went back count too. */
export function withoutRelease({ cohorts, controls, controlSymptoms }: Evidence, symptom: string, freshOnly = false) {
  const counts = ({ hearing }: { hearing: string }) => (freshOnly ? hearing === 'fresh' : hearing !== 'silent');
  const back = cohorts.filter((cohort) => at(cohort, symptom, 'recovered', 'cleared') && counts(cohort));
  const own = controlSymptoms.filter((group) => group.symptom === symptom);
  return {
    devices: counting(controls, counts) + countOf(back),
    failing: sum(own.map(({ now }) => now)) + counting(back, (cohort) => at(cohort, symptom, 'cleared')),
  };
}

/**
 * The chance that a device shows the symptom in one try of a good release. It is learnt from the controls, and from
 * devices whose symptom did not come again: reboots shake out faults that controls, which do not reboot, never show.
 */
export function chanceOf(symptom: string, evidence: Evidence, background: Background, policy: Policy): number {
  const { durations, cohorts, controls, controlSymptoms } = evidence;
  const waited = cohorts.map(({ wave, count }) => count * sum(durations.slice(0, wave - 1)));
  const controlMs = sum(waited) + counting(controls, ({ hearing }) => hearing !== 'silent') * sum(durations);
  const inOutages =
    (Object.hasOwn(background.outageOnsets, symptom) ? (background.outageOnsets[symptom] ?? 0) : 0) +
    sum(background.outages.filter((outage) => outage.symptom === symptom).map(({ peak }) => peak));
  const onsets = sum(controlSymptoms.filter((group) => group.symptom === symptom).map((group) => group.onsets));
  // A trial lasts its soak, and then as long as its wave waits for the slowest device.
  const tryMs = policy.soakSeconds * 2000;
  const ofControls = controlMs > 0 ? (Math.max(onsets - inOutages, 0) * tryMs) / controlMs : 0;
  const once = counting(
    cohorts,
    (cohort) => at(cohort, symptom, 'recovered', 'retrying', 'passed') && cohort.inquiry?.struck,
  );
  const ofRetries = Math.max(once - 1, 0) / (countOf(cohorts) || 1);
  return Math.max(Math.min(ofControls, MOST_CHANCE.ofControls), Math.min(ofRetries, MOST_CHANCE.ofRetries));
}

/** A control that has just come back from a lapse was silent when it mattered. */
export function hearingOfControls({ controls }: Evidence): { silent: number; heard: number } {
  return {
    silent: counting(controls, ({ hearing }) => hearing === 'silent' || hearing === 'shaken'),
    heard: counting(controls, ({ hearing }) => hearing === 'fresh' || hearing === 'heard'),
  };
}

export function silentShareAtMost(evidence: Evidence): number {
  const { silent, heard } = hearingOfControls(evidence);
  return shareAtMost(silent, silent + heard);
}

/** Sites that have gone dark as a whole, updated devices and controls alike. */
export function darkSites(evidence: Evidence, siteAttribute: string): string[] {
  return [...splitBy(evidence, siteAttribute)]
    .filter(([, { cohorts, controls }]) => {
      const all = [...cohorts, ...controls];
      const silent = counting(all, ({ hearing }) => hearing === 'silent');
      return silent >= DARK_SITE.devices && silent >= DARK_SITE.share * countOf(all);
    })
    .map(([site]) => site);
}

export function withoutDarkSites(evidence: Evidence, siteAttribute: string): Evidence {
  const dark = new Set<string | undefined>(darkSites(evidence, siteAttribute));
  return among(evidence, (values) => !dark.has(valueIn(values, siteAttribute)));
}
