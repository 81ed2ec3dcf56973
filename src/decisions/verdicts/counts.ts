import type { Verdict } from '../../protocol/verdict.ts';
import { counting, countOf } from '../amounts.ts';
import type { Case, Ruling } from './case.ts';
import { type Cohort, type Evidence, isInquiring, outcomeOf } from './evidence.ts';
import { shareThatCouldHide } from './odds.ts';
import { percent, share, showed } from './wording.ts';

export function passed({ evidence, all, tried }: Case): Ruling {
  if (tried === 0) return { outcome: 'pass', sentence: 'No device that is online needs the release.' };
  const failed = all.failed + all.suspect;
  const open = counting(evidence.cohorts, (cohort) => outcomeOf(cohort) === 'busy' && isInquiring(cohort));
  const couldMiss = shareThatCouldHide(failed + all.silent + open, failed + all.silent + open + all.proven);
  const { devices, failed: ill, silent } = controlsOf(evidence);
  const sentences = [
    `${share(all.proven, tried)} updated devices are healthy; ${failed} failed and ${all.silent} went silent.`,
    all.unable > 0 && `${all.unable} more could not take the release.`,
    devices > 0 && `Of ${devices} not yet updated, ${ill} are failing and ${silent} are silent.`,
    `A fault on up to ${percent(couldMiss)} of devices could have been missed.`,
  ];
  return {
    outcome: 'pass',
    sentence: sentences.filter(Boolean).join(' '),
    couldMiss: Number(couldMiss.toPrecision(2)),
  };
}

/** What else a person should know, whatever the outcome. */
export function asidesOf({ background: { cures = [] }, outages, suspicions, policy }: Case): string[] {
  const atSites = outages.flatMap(({ symptom, site }) => (site === null ? [] : `${site} (${symptom.trim()})`));
  const shared = suspicions.filter(({ explained }) => explained);
  return [
    ...cures.map((check) => `The release cures the check ${check}, which fails without it.`),
    ...shared.map(
      ({ symptom, devices }) =>
        `That leaves aside ${devices} that ${showed(symptom)}, as devices without the release do.`,
    ),
    ...(atSites.length > 0
      ? [`Offers and accepts wait for an outage at ${policy.siteAttribute} ${atSites.slice(0, 5).join(', ')}.`]
      : []),
  ];
}

/** A control can fail several checks, so this is the count for the commonest one. */
function controlsOf(evidence: Evidence): Verdict['controls'] {
  const failing = new Map<string, number>();
  for (const { symptom, now } of evidence.controlSymptoms) failing.set(symptom, (failing.get(symptom) ?? 0) + now);
  const silent = counting(evidence.controls, ({ hearing }) => hearing === 'silent');
  return { devices: countOf(evidence.controls), failed: Math.max(0, ...failing.values()), silent };
}

/** The figures that go with every verdict. */
export function countsOf({ evidence, background, all, tried }: Case, symptom: string | null = null) {
  const { cohorts } = evidence;
  const inquiries = cohorts.filter(({ inquiry }) => inquiry && (symptom === null || inquiry.symptom === symptom));
  const staged = (...stages: string[]) => counting(inquiries, ({ inquiry }) => stages.includes(inquiry?.stage ?? ''));
  const isFailing = (cohort: Cohort) =>
    outcomeOf(cohort) !== 'unable' && (cohort.failure ?? cohort.inquiry?.stage === 'ill');
  return {
    symptom: symptom?.trim() ?? null,
    updated: { devices: tried, proven: all.proven, failed: counting(cohorts, isFailing), silent: all.silent },
    controls: controlsOf(evidence),
    cures: background.cures,
    probes: {
      underWay: staged('returning'),
      recovered: counting(inquiries, ({ inquiry }) => inquiry?.struck),
      stayedIll: counting(inquiries, ({ inquiry }) => inquiry?.stage === 'cleared' || inquiry?.stayed),
      cameAgain: staged('confirmed'),
    },
  };
}
