import type { Policy } from '../../protocol/policy.ts';
import type { Verdict } from '../../protocol/verdict.ts';
import { GAP } from '../../protocol/states.ts';
import { counting, countOf, sum, valueIn } from '../amounts.ts';
import { type Background, NOTABLE_SHARE } from './background.ts';
import { chanceInABoot, chanceOf } from './chance.ts';
import {
  among,
  at,
  type Cohort,
  type Controls,
  type Evidence,
  ofControls,
  outcomeOf,
  type Shift,
  splitBy,
  symptomsIn,
  triedIn,
} from './evidence.ts';
import { oddsAgainstAllowance, oddsAgainstControls, oddsOfMajority } from './odds.ts';
import { controlsFailing, withoutDarkSites, withoutRelease, witnessesOf } from './sides.ts';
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

/** The least share of devices on which a symptom is allowed to come and go twice by chance. */
const LEAST_TOLERANCE = 0.001;
/** The same for failures of every kind together, which include those of boards that are broken in a way of their own. */
const ANY_FAILURE = 0.005;
const MARGIN = 2;
const LEAST_SILENT_SHARE = 0.01;

/** Everything that speaks against the release, strongest first. */
export function findings(evidence: Evidence, background: Background, policy: Policy): Finding[] {
  const chance = (symptom: string) => chanceOf(symptom, evidence, background, policy);
  const symptoms = symptomsIn(evidence);
  const lit = withoutDarkSites(evidence, policy.siteAttribute);
  const run = (test: Test, on: Evidence) => applied(test, on, policy.spreadBy);
  return [
    ...symptoms.flatMap((symptom) => {
      const comparable = withControlsAtItsSite(evidence, symptom, background, policy);
      const usual = (chance: number) => Math.max(MARGIN * chance, NOTABLE_SHARE);
      return [
        ...run(cameAgain(symptom, MARGIN * chance(symptom) ** 2), evidence),
        ...(Object.hasOwn(background.outageOnsets, symptom)
          ? []
          : run(wentWithIt(symptom, usual(chanceInABoot(symptom, evidence, background))), comparable)),
        ...run(illOnlyOnIt(symptom, usual(chance(symptom))), comparable),
      ];
    }),
    ...run(cameAgain(null, ANY_FAILURE + MARGIN * sum(symptoms.map((symptom) => chance(symptom) ** 2))), evidence),
    ...[...silencesIn(lit)].flatMap((gap) => run(wentSilent(gap), lit)),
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
const wentWithIt = (symptom: string, usual: number): Test => ({
  symptom,
  hit: ({ inquiry, excused }) =>
    inquiry?.symptom === symptom &&
    !excused &&
    (inquiry.recurrent || (inquiry.lasting && inquiry.struck && inquiry.stage !== 'passed')),
  weigh(part, hits, tried) {
    const devices = counting(part.controls, wasThere);
    const off = { devices, failing: Math.min(ofControls(part, symptom, 'ever'), devices) };
    const back = counting(part.cohorts, (cohort) => cohort.inquiry?.symptom === symptom && cohort.inquiry.struck);
    const outcome = back > 0 ? `${back} went back and recovered` : 'it keeps coming';
    return {
      odds: oddsAgainstControls({ devices: tried, failing: hits }, off, usual),
      sentence: `${share(hits, tried)} updated devices ${showed(symptom)}; ${outcome}, and ${controlsThatHad(part, symptom)}`,
    };
  },
});

/**
 * Devices on the release are ill now, while those without it, probes included, are well now. A late fault shows first
 * in the earliest waves, so those are also weighed by themselves.
 */
function illOnlyOnIt(symptom: string, usual: number): Test {
  const hit = (cohort: Cohort) => at(cohort, symptom, 'ill') && cohort.inquiry?.lasting === true && isFresh(cohort);
  return {
    symptom,
    hit,
    weigh(part) {
      const { devices, failing } = withoutRelease(part, symptom, symptom.startsWith(' ') ? wasThere : isFresh);
      // A control that was away when it fell ill has had no onset.
      const off = { devices, failing: Math.min(Math.max(failing, controlsFailing(part, symptom).failing), devices) };
      const waves = part.durations.length;
      const weighed = part.durations.map((_, index) => {
        const cohorts = part.cohorts.filter((cohort) => cohort.wave <= index + 1 && cohort.runs);
        const on = { failing: counting(cohorts, hit), devices: triedIn(cohorts) };
        const which = index + 1 < waves ? `devices updated by wave ${index + 1}` : 'updated devices';
        return {
          odds: on.failing < 2 ? 0 : oddsAgainstControls(on, off, usual) / waves,
          sentence: `${share(on.failing, on.devices)} ${which} ${showed(symptom)} and stayed so, against ${share(off.failing, off.devices)} that ran the earlier firmware at the same time`,
        };
      });
      return weighed.reduce((best, next) => (next.odds > best.odds ? next : best));
    },
  };
}

/**
 * A device that is lost cannot be sent back to see, so silence is held against the controls alone, length for length.
 * Links that drop come back, so the longer a silence lasts, the fewer controls share it.
 */
const wentSilent = (gap: number): Test => ({
  symptom: ' silent',
  hit: (cohort) => outcomeOf(cohort) === 'silent' && Math.max(cohort.gap, GAP.deadline) >= gap,
  weigh(part, hits, tried) {
    const { missing, heard } = witnessesOf(part, gap);
    const long = gap > GAP.deadline ? ` for ${2 ** (gap - GAP.deadline)} deadlines` : '';
    return {
      odds: oddsAgainstControls(
        { devices: tried, failing: hits },
        { devices: missing + heard, failing: missing },
        LEAST_SILENT_SHARE,
      ),
      sentence: `${share(hits, tried)} updated devices went silent${long}, against ${share(missing, missing + heard)} not yet updated`,
    };
  },
});

const silencesIn = ({ cohorts }: Evidence) =>
  new Set(cohorts.flatMap((cohort) => (outcomeOf(cohort) === 'silent' ? Math.max(cohort.gap, GAP.deadline) : [])));

function shifted({ metric, direction, tolerance, compared: devices, beyond }: Shift): Finding {
  const sentence = `${metric} ${direction} by more than ${tolerance} on ${share(beyond, devices)} updated devices, against the controls`;
  return { odds: oddsOfMajority(beyond, devices), symptom: metric, sentence, confinedTo: null };
}

const isFresh = ({ hearing }: Controls) => hearing === 'fresh';

/** Only a device that has been heard all along has shown what comes and goes. */
const wasThere = (control: Controls) => isFresh(control) && control.gap === 0;

function controlsThatHad(evidence: Evidence, symptom: string): string {
  const controls = countOf(evidence.controls);
  return controls > 0
    ? `${share(ofControls(evidence, symptom, 'ever'), controls)} not yet updated have had it since the rollout began`
    : 'no controls were left';
}

/** A site can have an outage of its own, so its devices are held only against controls that would share it. */
function withControlsAtItsSite(evidence: Evidence, symptom: string, { outages }: Background, policy: Policy): Evidence {
  const out = outages.filter((outage) => outage.symptom === symptom).map(({ site }) => site);
  if (out.includes(null)) return among(evidence, () => false);
  const uncontrolled = [...splitBy(evidence, policy.siteAttribute)]
    .filter(([, part]) => symptomsIn(part).includes(symptom) && withoutRelease(part, symptom, isFresh).devices === 0)
    .map(([site]) => site);
  const left = new Set<string | null | undefined>([...out, ...uncontrolled]);
  return among(evidence, (values) => !left.has(valueIn(values, policy.siteAttribute)));
}

function applied(test: Test, evidence: Evidence, spreadBy: readonly string[]): Finding[] {
  const tally = ({ cohorts }: Evidence) => ({
    hits: counting(cohorts, (cohort) => test.hit(cohort)),
    tried: triedIn(cohorts),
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
