import type { Policy } from '../../protocol/policy.ts';
import type { Verdict } from '../../protocol/verdict.ts';
import { counting, countOf, sum, valueIn } from '../amounts.ts';
import {
  type Background,
  chanceOf,
  hearingOfControls,
  silentShareAtMost,
  withoutDarkSites,
  withoutRelease,
} from './background.ts';
import { among, at, type Cohort, type Evidence, outcomeOf, type Shift, splitBy, symptomsIn } from './evidence.ts';
import { oddsAgainstAllowance, oddsAgainstShare, oddsOfMajority, shareAtMost } from './odds.ts';
import { share, showed } from './wording.ts';

/** One way in which the release may be bad, and how strongly the evidence says so. */
export interface Finding {
  odds: number;
  symptom: string | null;
  /** What was seen, as a sentence without its full stop. */
  sentence: string;
  confinedTo: Verdict['confinedTo'];
}

/** One question to put to the evidence: to all of it, and to that of each site or revision by itself. */
interface Test {
  symptom: string | null;
  hit(cohort: Cohort): boolean;
  weigh(part: Evidence, hits: number, tried: number): { odds: number; sentence: string };
}

/** Reboots upset a few devices, and controls do not reboot. So only a larger share than this is held against controls. */
export const NOTABLE_SHARE = 0.05;

/** The least share of devices on which a symptom is allowed to come and go twice by chance. */
const LEAST_TOLERANCE = 0.001;
const MARGIN = 2;
const LEAST_SILENT_SHARE = 0.01;

/** Trouble at this many sites without controls is not the outage of one of them. */
const MANY_SITES = 3;

/** Everything that speaks against the release, strongest first. */
export function findings(evidence: Evidence, background: Background, policy: Policy): Finding[] {
  const chance = (symptom: string) => chanceOf(symptom, evidence, background, policy);
  const symptoms = symptomsIn(evidence);
  const lit = withoutDarkSites(evidence, policy.siteAttribute);
  const run = (test: Test, on: Evidence) => applied(test, on, policy.spreadBy);
  return [
    ...symptoms.flatMap((symptom) => {
      const comparable = withControlsAtItsSite(evidence, symptom, background, policy);
      return [
        ...run(cameAgain(symptom, MARGIN * chance(symptom) ** 2), evidence),
        ...run(wentWithIt(symptom), comparable),
        ...run(illOnlyOnIt(symptom, chance(symptom)), comparable),
      ];
    }),
    ...run(cameAgain(null, MARGIN * sum(symptoms.map((symptom) => chance(symptom) ** 2))), evidence),
    ...run(wentSilent, lit),
    ...evidence.shifts.map(shifted),
  ].sort((a, b) => b.odds - a.odds);
}

/** The symptom came with the release and went with it, twice. A chance fault does that at the square of its rate. */
const cameAgain = (symptom: string | null, tolerance: number): Test => ({
  symptom,
  hit: (cohort) =>
    symptom === null
      ? outcomeOf(cohort) === 'failed' && cohort.inquiry?.stage !== 'unconfirmed'
      : at(cohort, symptom, 'confirmed') && !cohort.excused,
  weigh(part, hits, tried) {
    const allowance = tried * Math.max(tolerance, LEAST_TOLERANCE);
    const what = symptom === null ? 'failed for good' : `${showed(symptom)} on the release, and recovered without it`;
    const again = symptom === null || symptom === ' cut-off' ? '' : ', twice over';
    const chance = `chance would explain ${allowance < 0.5 ? 'none' : Math.round(allowance)}`;
    const controls = symptom === null ? '' : `, and ${controlsThatHad(part, symptom)}`;
    return {
      odds: oddsAgainstAllowance(hits, allowance),
      sentence: `${share(hits, tried)} updated devices ${what}${again}; ${chance}${controls}`,
    };
  },
});

/** Overwhelming evidence needs no second try: a lasting or recurring symptom that the controls have not had at all. */
const wentWithIt = (symptom: string): Test => ({
  symptom,
  hit: ({ inquiry, excused }) =>
    inquiry?.symptom === symptom &&
    !excused &&
    (inquiry.recurrent || (inquiry.lasting && inquiry.struck && inquiry.stage !== 'passed')),
  weigh(part, hits, tried) {
    const fresh = counting(part.controls, ({ hearing }) => hearing === 'fresh');
    const odds = oddsAgainstShare(hits, tried, Math.max(shareAtMost(everHad(part, symptom), fresh), NOTABLE_SHARE));
    const back = counting(part.cohorts, (cohort) => cohort.inquiry?.symptom === symptom && cohort.inquiry.struck);
    const outcome = back > 0 ? `${back} went back and recovered` : 'it keeps coming';
    return {
      odds,
      sentence: `${share(hits, tried)} updated devices ${showed(symptom)}; ${outcome}, and ${controlsThatHad(part, symptom)}`,
    };
  },
});

/**
 * Devices on the release are ill now, while those without it, probes included, are well now. A late fault shows first
 * in the earliest waves, so those are also weighed by themselves.
 */
function illOnlyOnIt(symptom: string, chance: number): Test {
  const hit = (cohort: Cohort) =>
    at(cohort, symptom, 'ill') && cohort.inquiry?.lasting === true && cohort.hearing === 'fresh';
  return {
    symptom,
    hit,
    weigh(part) {
      const { devices, failing } = withoutRelease(part, symptom, true);
      const tolerated = Math.max(shareAtMost(failing, devices), MARGIN * chance, NOTABLE_SHARE);
      const waves = part.durations.length;
      const weighed = part.durations.map((_, index) => {
        const cohorts = part.cohorts.filter(({ wave }) => wave <= index + 1);
        const [hits, tried] = [counting(cohorts, hit), counting(cohorts, (cohort) => outcomeOf(cohort) !== 'unable')];
        const which = index + 1 < waves ? `devices updated by wave ${index + 1}` : 'updated devices';
        return {
          odds: hits < 2 ? 0 : oddsAgainstShare(hits, tried, tolerated) / waves,
          sentence: `${share(hits, tried)} ${which} ${showed(symptom)} and stayed so, against ${share(failing, devices)} that ran the earlier firmware at the same time`,
        };
      });
      return weighed.reduce((best, next) => (next.odds > best.odds ? next : best));
    },
  };
}

/** A device that is lost cannot be sent back to see, so silence is held against the controls alone. */
const wentSilent: Test = {
  symptom: ' silent',
  hit: (cohort) => outcomeOf(cohort) === 'silent',
  weigh(part, hits, tried) {
    const { silent, heard } = hearingOfControls(part);
    return {
      odds: oddsAgainstShare(hits, tried, Math.max(silentShareAtMost(part), LEAST_SILENT_SHARE)),
      sentence: `${share(hits, tried)} updated devices went silent, against ${share(silent, silent + heard)} not yet updated`,
    };
  },
};

function shifted({ metric, direction, tolerance, compared: devices, beyond }: Shift): Finding {
  const sentence = `${metric} ${direction} by more than ${tolerance} on ${share(beyond, devices)} updated devices, against the controls`;
  return { odds: oddsOfMajority(beyond, devices), symptom: metric, sentence, confinedTo: null };
}

const everHad = ({ controlSymptoms }: Evidence, symptom: string) =>
  sum(controlSymptoms.filter((group) => group.symptom === symptom).map(({ ever }) => ever));

function controlsThatHad(evidence: Evidence, symptom: string): string {
  const controls = countOf(evidence.controls);
  return controls > 0
    ? `${share(everHad(evidence, symptom), controls)} not yet updated have had it since the rollout began`
    : 'no controls were left';
}

/** A site can have an outage of its own, so its devices are held only against controls that would share it. */
function withControlsAtItsSite(evidence: Evidence, symptom: string, { outages }: Background, policy: Policy): Evidence {
  const out = outages.filter((outage) => outage.symptom === symptom).map(({ site }) => site);
  if (out.includes(null)) return among(evidence, () => false);
  const uncontrolled = [...splitBy(evidence, policy.siteAttribute)]
    .filter(([, part]) => symptomsIn(part).includes(symptom) && withoutRelease(part, symptom, true).devices === 0)
    .map(([site]) => site);
  const left = new Set<string | null | undefined>([...out, ...(uncontrolled.length < MANY_SITES ? uncontrolled : [])]);
  return among(evidence, (values) => !left.has(valueIn(values, policy.siteAttribute)));
}

function applied(test: Test, evidence: Evidence, spreadBy: readonly string[]): Finding[] {
  const tally = ({ cohorts }: Evidence) => ({
    hits: counting(cohorts, (cohort) => test.hit(cohort)),
    tried: counting(cohorts, (cohort) => outcomeOf(cohort) !== 'unable'),
  });
  const all = tally(evidence);
  // One device is an anecdote, however long the odds against it look.
  if (all.hits < 2) return [];
  const parts = spreadBy.flatMap((attribute) => {
    const values = [...splitBy(evidence, attribute)];
    const tests = values.length * spreadBy.length;
    return values.length < 2 ? [] : values.map(([value, part]) => ({ attribute, value, part, tests, ...tally(part) }));
  });
  const { symptom } = test;
  const confined = parts
    .filter(({ hits }) => hits >= 2)
    .map(({ attribute, value, part, tests, hits, tried }) => {
      const { odds, sentence } = test.weigh(part, hits, tried);
      // Each value is one more chance to be wrong, so they share one budget.
      return {
        odds: odds / tests,
        symptom,
        sentence: `Among devices with ${attribute} ${value}, ${sentence}`,
        confinedTo: { attribute, value },
      };
    });
  const { odds, sentence } = test.weigh(evidence, all.hits, all.tried);
  // Names the one value that accounts for the trouble, where the others are all but free of it.
  const culprit = parts.find(({ hits, tried }) => {
    const expectedElsewhere = (hits / tried) * (all.tried - tried);
    return hits >= 0.75 * all.hits && expectedElsewhere >= 3 && all.hits - hits <= expectedElsewhere / 10;
  });
  if (!culprit) return [{ odds, symptom, sentence, confinedTo: null }, ...confined];
  const { attribute, value, hits, tried } = culprit;
  const located = `${sentence}. It is confined to ${attribute} ${value}, with ${hits} of ${tried}`;
  return [{ odds, symptom, sentence: located, confinedTo: { attribute, value } }, ...confined];
}
