import { counted } from '../../formats/text.ts';
import { counting, countOf, devicesIn } from '../amounts.ts';
import { type Case, fail, inconclusive, ODDS_TO_FAIL, ODDS_TO_PAUSE, type Ruling, waiting } from './case.ts';
import { at, type Evidence, having, ofControls, outcomeOf, symptomsIn } from './evidence.ts';
import { withoutDarkSites, withoutRelease, witnessesOf } from './sides.ts';
import { isThin } from './silence.ts';
import { oddsInWords, share, showed } from './wording.ts';

// The rules that fail a release or put it in doubt. Each gives a ruling, or null if it does not apply.

const ENOUGH_TO_CONDEMN = 3;

/** If so many devices have tried a release and all have failed, that holds for it everywhere. So it does if they have proved it. */
const ENOUGH_CANARIES = 5;

/** Boards that cannot take the release give their places to others, until this many have failed and none has run it. */
const TOO_MANY_UNABLE = 10;

export function overLimit({ evidence, policy, wave, all, tried }: Case): Ruling | null {
  if (policy.maxFailures === undefined) return null;
  const failed = counting(evidence.cohorts, (cohort) => outcomeOf(cohort) !== 'unable' && cohort.failure);
  const { missing: silent, heard } = witnessesOf(evidence);
  const lit = withoutDarkSites(evidence, policy.siteAttribute).cohorts;
  // Silence is the release's doing only while the rest of the fleet is being heard.
  const expected = (2 * silent * countOf(lit)) / (silent + heard || 1);
  const vanished =
    heard + all.proven > silent + all.silent ? Math.max(Math.floor(having(lit, 'silent') - expected), 0) : 0;
  if (failed + vanished <= devicesIn(policy.maxFailures, Math.max(wave.size, tried))) return null;
  const what = vanished > 0 ? 'failed or went silent' : 'failed';
  return fail(
    `${share(failed + vanished, tried)} updated devices ${what}, which is over the limit of ${policy.maxFailures}.`,
  );
}

export function condemned({ finding }: Case): Ruling | null {
  if (!finding || finding.odds < ODDS_TO_FAIL) return null;
  const { sentence, odds, confinedTo, symptom } = finding;
  return { ...fail(`${sentence}. ${oddsInWords(odds)}`), confinedTo, symptom };
}

export const blamesRelease = (facts: Case) =>
  condemned(facts) !== null ||
  (facts.tried - facts.all.stalled >= ENOUGH_CANARIES && facts.all.busy === 0 && allFailed(facts)?.outcome === 'fail');

export function outage({ evidence, outages }: Case): Ruling | null {
  const { symptom } = outages.find(({ site }) => site === null) ?? {};
  if (symptom === undefined) return null;
  const { failing, devices } = withoutRelease(evidence, symptom);
  const ill = counting(evidence.cohorts, (cohort) => at(cohort, symptom, 'ill', 'returning'));
  const sentence = `${share(failing, devices)} devices without the release ${showed(symptom)}${ill > 0 ? `, as did ${ill} with it` : ''}. That is an outage, so offers and accepts wait for it to end.`;
  return { ...inconclusive(sentence), symptom };
}

/** That is a finding about those boards, but it is no reason to write over the spare bank of every other. */
export function unable({ wave, all, tried }: Case): Ruling | null {
  const noneLeft = tried === 0 && wave.waiting === 0 && all.unable > 0;
  if (!noneLeft && !(all.unable >= TOO_MANY_UNABLE && all.proven + all.suspect + all.failed === 0)) return null;
  return inconclusive(
    `${counted(all.unable, 'device')} could not take the release, and none has proved it. The rollout's failures say why.`,
  );
}

export function probing({ suspicions, tried }: Case): Ruling | null {
  const { symptom, devices, answering } = suspicions.find(({ pressing }) => pressing) ?? {};
  if (symptom === undefined || devices === undefined) return null;
  const seen = `${share(devices, tried)} updated devices ${showed(symptom)} after their accept.`;
  return answering
    ? { ...waiting(`${seen} Probes are to show whether that goes with the release.`), symptom }
    : { ...inconclusive(`${seen} None can go back as a probe, so the release need not be the cause.`), symptom };
}

/** A rollout in which every device that tried has failed does not go on, however few they are. */
export function allFailed({ evidence, policy, all, provenElsewhere, tried: told }: Case): Ruling | null {
  const tried = told - all.stalled;
  if (tried === 0 || all.proven > 0) return null;
  // Among many small rollouts, some are bound to consist of a broken board or two.
  if (tried < ENOUGH_CANARIES && provenElsewhere >= ENOUGH_CANARIES)
    return inconclusive(
      `No device that tried the release here is healthy on it, but ${provenElsewhere} are in its other rollouts.`,
    );
  const symptom = commonestSymptom(evidence);
  const controls = countOf(evidence.controls);
  const hadIt = symptom === null ? 0 : ofControls(evidence, symptom, 'ever');
  const cameAgain = counting(evidence.cohorts, ({ inquiry }) => inquiry?.stage === 'confirmed');
  if (all.failed >= tried / 2 && (cameAgain >= tried / 2 || hadIt <= controls / 2)) {
    const what = symptom === null ? 'failed' : showed(symptom);
    const again = cameAgain > 0 ? ` On ${cameAgain}, that came and went with the release.` : '';
    return {
      ...fail(`No device that tried the release is healthy on it: ${share(all.failed, tried)} ${what}.${again}`),
      symptom,
    };
  }
  const lit = withoutDarkSites(evidence, policy.siteAttribute).cohorts;
  const [lost, { missing, heard }] = [having(lit, 'failed', 'silent'), witnessesOf(evidence)];
  // A small fleet has too few controls for the tests. There they must be nearly as many as the lost, and all be well.
  if (Math.min(lost, heard) >= ENOUGH_TO_CONDEMN && heard >= lost - 2 && missing + hadIt === 0)
    return fail(`All ${lost} updated devices failed or went silent, while all ${heard} not yet updated are well.`);
  return inconclusive(
    `No device that tried the release is healthy on it (${all.failed + all.suspect} failed, ${all.silent} silent), but the release need not be the cause.`,
  );
}

export function doubted(facts: Case): Ruling | null {
  const { evidence, policy, wave, finding, all, tried } = facts;
  if (isThin(facts)) {
    return inconclusive(
      `Only ${tried - all.stalled} of the ${wave.size} devices of wave ${wave.number} could try the release: the others are offline or stalled.`,
    );
  }
  if (finding && finding.odds >= ODDS_TO_PAUSE) {
    const { sentence, confinedTo, symptom } = finding;
    return { ...inconclusive(`${sentence}. That is suspicious, but too little to be sure.`), confinedTo, symptom };
  }
  const shift = wave.isLast ? evidence.shifts.find(({ beyond, compared }) => beyond > compared * 0.75) : undefined;
  if (shift) {
    return inconclusive(
      `${shift.metric} ${shift.direction} by more than ${shift.tolerance} on ${share(shift.beyond, shift.compared)} devices: too few to be sure.`,
    );
  }
  const failed = all.failed + all.suspect;
  return policy.judge === 'controls' && failed > 0 && failed >= all.proven
    ? inconclusive(`${share(failed, tried)} updated devices failed, but the release need not be the cause.`)
    : null;
}

function commonestSymptom(evidence: Evidence): string | null {
  const failing = (symptom: string) =>
    counting(evidence.cohorts, ({ inquiry, failure }) => failure && inquiry?.symptom === symptom);
  return (
    symptomsIn(evidence)
      .filter(failing)
      .sort((a, b) => failing(b) - failing(a))[0] ?? null
  );
}
