import type { Policy } from '../../protocol/policy.ts';
import { GAP } from '../../protocol/states.ts';
import { counting, countOf, sum } from '../amounts.ts';
import { at, type Evidence, isHeard, ofControls, splitBy, symptomsIn } from './evidence.ts';
import { oddsAgainstShare, shareAtMost } from './odds.ts';
import { controlsFailing, withoutRelease, withRelease, witnessesOf } from './sides.ts';

// What goes wrong in the fleet with no help from the release.

/** A symptom that both sides share, in the whole fleet or at one site. */
export interface Outage {
  symptom: string;
  site: string | null;
  /** The most controls that have had it at one time. */
  peak: number;
  /** How long the rollout had been judged when it began. */
  afterMs?: number;
}

/** What the judge carries from one evaluation to the next. */
export interface Background {
  outages: Outage[];
  /** For each symptom, the onsets among controls that were outages, and so say nothing of its usual rate. */
  outageOnsets: Record<string, number>;
  /** The largest share of the devices that has been silent with no help from the release, short of an outage. */
  silentShare: number;
  /** For each check that many controls fail, their share when there last were enough of them to tell. */
  failingShares?: Record<string, number>;
  /** Devices that were in no trial have been out of reach. */
  linksDrop?: boolean;
  /** Checks that the controls have failed, and that pass on the release. */
  cures?: string[];
}

export const NO_BACKGROUND: Background = { outages: [], outageOnsets: {}, silentShare: 0 };

const OUTAGE = { devices: 2, ofControls: 0.5, ofAll: 0.3, deadlines: 4, mostSeconds: 86_400 };
const ENOUGH_CONTROLS = 10;

/** Reboots upset a few devices, and controls do not reboot. So only a larger share than this is held against controls. */
export const NOTABLE_SHARE = 0.05;

const ODDS_OF_CURE = 10;

export function nextBackground(known: Background, evidence: Evidence, policy: Policy): Background {
  const isOn = policy.judge === 'controls';
  const cures = isOn ? curesIn(evidence, known.cures ?? []) : [];
  const present = isOn ? outagesIn(evidence, policy, cures) : [];
  const alike = (a: Outage) => (b: Outage) => a.symptom === b.symptom && a.site === b.site;
  const outageOnsets = new Map(Object.entries(known.outageOnsets));
  for (const { symptom, peak } of known.outages.filter((outage) => !present.some(alike(outage))))
    outageOnsets.set(symptom, (outageOnsets.get(symptom) ?? 0) + peak);
  const settled = [...evidence.controls, ...evidence.cohorts.filter(({ state }) => state === 'accepted')];
  return {
    outages: present.map((outage) => {
      const { peak = 0, afterMs = sum(evidence.durations) } = known.outages.find(alike(outage)) ?? {};
      return { ...outage, peak: Math.max(outage.peak, peak), afterMs };
    }),
    outageOnsets: Object.fromEntries(outageOnsets),
    silentShare: Math.max(known.silentShare, silentShareIn(evidence)),
    failingShares:
      counting(evidence.controls, isHeard) >= ENOUGH_CONTROLS ? failingSharesIn(evidence) : known.failingShares,
    linksDrop: known.linksDrop === true || settled.some((group) => group.gap > 0 && !(group.slow && isHeard(group))),
    cures,
  };
}

/** An updated device that has come back from a lapse shows as well as a control does that links drop. */
function silentShareIn(evidence: Evidence): number {
  const { missing, heard } = witnessesOf(evidence);
  const running = evidence.cohorts.filter((cohort) => cohort.runs && isHeard(cohort) && !cohort.slow);
  const [away, all] = [
    missing + counting(running, ({ gap }) => gap >= GAP.deadline),
    missing + heard + countOf(running),
  ];
  return all >= ENOUGH_CONTROLS && away <= all / 2 ? Number((away / all).toFixed(2)) : 0;
}

const checksOfControls = ({ controls }: Evidence) => [...new Set(controls.flatMap(({ failing }) => failing))].sort();

function failingSharesIn(evidence: Evidence): Record<string, number> {
  const shares = checksOfControls(evidence).map((check) => {
    const { failing, devices } = controlsFailing(evidence, check);
    return [check, Number(((failing - ofControls(evidence, check, 'now')) / devices).toFixed(2))] as const;
  });
  return Object.fromEntries(shares.filter(([, share]) => share >= NOTABLE_SHARE && share < OUTAGE.ofControls));
}

/** What lasts is how the fleet now is, and nothing waits for its end: after a day, or in the watch after its length. */
export function outagesThatHold({ outages }: Background, { durations }: Evidence, policy: Policy, completed: boolean) {
  const seconds = Math.max(
    OUTAGE.deadlines * policy.deadlineSeconds,
    completed ? policy.watchSeconds : OUTAGE.mostSeconds,
  );
  return outages.filter(({ afterMs = 0 }) => sum(durations) - afterMs < 1000 * seconds);
}

/** A cure is remembered when the last controls have had it, for as long as the updated devices stay well. */
function curesIn(evidence: Evidence, known: readonly string[]): string[] {
  const checks = new Set([...known, ...checksOfControls(evidence)]);
  return [...checks].sort().filter((check) => {
    const [on, off] = [withRelease(evidence, check), controlsFailing(evidence, check)];
    if (on.failing > on.devices / 4) return false;
    if (known.includes(check)) return true;
    const wellWithout = shareAtMost(off.devices - off.failing, off.devices);
    return (
      off.failing >= OUTAGE.ofControls * off.devices &&
      oddsAgainstShare(on.devices - on.failing, on.devices, wellWithout) >= ODDS_OF_CURE
    );
  });
}

function outagesIn(evidence: Evidence, { siteAttribute }: Policy, cures: readonly string[]): Outage[] {
  const ofFleet = evidence.controlSymptoms.filter(({ now }) => now > 0).map(({ symptom }) => symptom);
  // Until a device has run the release, nobody can tell an outage from a fault that it cures.
  const candidates = [...new Set([...ofFleet, ...symptomsIn(evidence)])].filter(
    (symptom) => !cures.includes(symptom) && withRelease(evidence, symptom).devices > 0,
  );
  const sites = candidates.length > 0 ? [...splitBy(evidence, siteAttribute)] : [];
  return candidates.sort().flatMap((symptom) => {
    const everywhere = outageIn(evidence, symptom, null);
    return everywhere.length > 0 ? everywhere : sites.flatMap(([site, part]) => outageIn(part, symptom, site));
  });
}

function outageIn(evidence: Evidence, symptom: string, site: string | null): Outage[] {
  const [on, off, controls] = [
    withRelease(evidence, symptom),
    withoutRelease(evidence, symptom),
    ofControls(evidence, symptom, 'now'),
  ];
  const ill =
    controls +
    counting(
      evidence.cohorts,
      (cohort) =>
        at(cohort, symptom, 'ill', 'returning', 'cleared') ||
        (cohort.inquiry?.symptom === symptom && cohort.inquiry.stayed),
    );
  // Devices that went back did so because they were ill, so they show less about the fleet than controls do.
  const least =
    (controls > 0 ? OUTAGE.ofAll : OUTAGE.ofControls) * counting([...evidence.cohorts, ...evidence.controls], isHeard);
  const shared =
    off.failing > 0 && off.failing >= OUTAGE.ofControls * off.devices && (on.failing > 0 || on.devices === 0);
  return shared && ill >= Math.max(OUTAGE.devices, least) ? [{ symptom, site, peak: off.failing }] : [];
}
