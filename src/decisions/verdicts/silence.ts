import { counted } from '../../formats/text.ts';
import { maxLost } from '../../protocol/policy.ts';
import { GAP } from '../../protocol/states.ts';
import { counting, devicesIn } from '../amounts.ts';
import { type Case, inconclusive, ODDS_TO_PAUSE, type Ruling, waiting } from './case.ts';
import { outcomeOf } from './evidence.ts';
import { oddsAgainstShare } from './odds.ts';
import { darkSites, witnessesOf } from './sides.ts';
import { share } from './wording.ts';

// What becomes of a wave in which devices cannot be heard, and the tests have not failed the release for that.

/** Each lost device may be a site visit. So a tenth of silent devices is a doubt, and a quarter is one in any fleet. */
const TOO_SILENT = { least: 0.1, most: 0.25, leastBackground: 0.02 };

/** After a silence of 64 deadlines, more waiting is not going to settle anything. */
const LONG_GAP = GAP.deadline + 6;

/** Twice the share that is silent with no help from the release. While most controls are silent, nothing is usual. */
function usualShare({ evidence, background }: Case): number {
  const { missing, heard } = witnessesOf(evidence);
  return missing > heard ? 0 : 2 * background.silentShare;
}

export function isTooSilent(facts: Case): boolean {
  const { wave, all, tried } = facts;
  // One lost device is an anecdote, and where no other can try the release, a pause protects nobody.
  if (all.silent === 0 || (all.silent === 1 && all.proven > 1 && (wave.isLast || wave.available === 0))) return false;
  const usual = usualShare(facts);
  return (
    all.silent >= Math.max(TOO_SILENT.least, Math.min(usual, TOO_SILENT.most)) * tried ||
    oddsAgainstShare(all.silent, tried, Math.max(usual, TOO_SILENT.leastBackground)) >= ODDS_TO_PAUSE
  );
}

/** The silent devices may yet come back, as after a night. */
export const mayComeBack = ({ evidence }: Case) =>
  evidence.cohorts.some((cohort) => outcomeOf(cohort) === 'silent' && cohort.gap < LONG_GAP);

export const isThin = ({ wave, all, tried }: Case) =>
  all.stalled > all.proven || (!wave.isLast && tried - all.stalled < wave.size / 2);

/** Doubt buys a bounded look: one more device, whenever those before it have answered. */
export function looking(facts: Case): Ruling | null {
  const { evidence, policy, wave, all, tried } = facts;
  const unheard = evidence.cohorts.filter(
    (cohort) =>
      outcomeOf(cohort) === 'silent' || (outcomeOf(cohort) === 'stalled' && cohort.fetching && cohort.gap > 0),
  );
  const [fetching, tooSilent] = [counting(unheard, (cohort) => cohort.fetching), isTooSilent(facts)];
  const noneIsWell = all.proven === 0 && all.failed + all.suspect > 0;
  if (noneIsWell || !(tooSilent || (fetching > 0 && isThin(facts)))) return null;
  const isLong = unheard.every(({ gap }) => gap >= LONG_GAP);
  const { missing, heard } = witnessesOf(evidence);
  const isUsual = all.silent + fetching <= Math.min(1 + usualShare(facts) * tried, Math.max(all.proven, 1));
  const isWorthIt = isLong || (isUsual && darkSites(evidence, policy.siteAttribute).length === 0);
  const budget = devicesIn(maxLost(policy), wave.size);
  if (isWorthIt && all.silent + fetching < budget && missing <= heard && !wave.isLast && wave.available > 0) {
    const sentence = `${share(all.silent + fetching, tried)} updated devices cannot be heard. Others try the release one at a time, while fewer than ${budget} are lost.`;
    return { ...waiting(sentence), symptom: ' silent', oneMore: true };
  }
  return tooSilent || isLong
    ? null
    : waiting(`Wave ${wave.number} is waiting for ${counted(fetching, 'device')} to download the release.`);
}

export function tooSilent(facts: Case): Ruling | null {
  if (!isTooSilent(facts)) return null;
  const { evidence, policy, all, tried } = facts;
  const { missing, heard } = witnessesOf(evidence);
  const dark = darkSites(evidence, policy.siteAttribute);
  const others = missing + heard > 0 ? `, as are ${share(missing, missing + heard)} not yet updated` : '';
  const sites = dark.length > 0 ? ` Offline as a whole: ${policy.siteAttribute} ${dark.slice(0, 5).join(', ')}.` : '';
  const sentence = `${share(all.silent, tried)} updated devices are silent${others}. That may be an outage.${sites} If it is not, the release has cost those devices.`;
  return { ...inconclusive(sentence), symptom: ' silent' };
}
