import { CHANGING } from '../../counting/profile.ts';
import type { RolloutTally } from '../../counting/rollout-tallies.ts';
import { symptomOf } from '../../protocol/states.ts';
import type { Span } from '../../protocol/symptom-chart.ts';
import type { RolloutRow } from '../rollout.ts';

const SILENT = symptomOf('silent');

/** How many devices have a symptom now. */
export interface Reading extends Pick<Span, 'onRelease' | 'offRelease'> {
  /** The updated devices that have it as a symptom, plus the share of the others in which it is new. */
  concern: number;
  /** Devices that have gone back for it, and are being watched on their earlier firmware. */
  back: number;
}

/** Reads every symptom at once. It goes by what each device last reported, so the chart can contradict a verdict. */
export function readingsOf(tallies: readonly RolloutTally[], rollout: Pick<RolloutRow, 'number' | 'releaseId'>) {
  const [all, heard] = [noDevices(), noDevices()];
  const found = new Map<string, Sums>();
  const sumsOf = (symptom: string) => {
    const sums = found.get(symptom) ?? noSums();
    found.set(symptom, sums);
    return sums;
  };
  for (const one of tallies) {
    const side = sideOf(one, rollout);
    if (!side) continue;
    const { count, hearing, place, tally } = one;
    const onsets = (tally.profile.symptoms[rollout.number] ?? []).map(({ symptom }) => symptom);
    all[side] += count;
    if (hearing !== 'silent') heard[side] += count;
    const isBack = side === 'offRelease' && hearing !== 'silent' && place?.failure === 'checks';
    if (isBack && place.inquiry?.stage === 'returning') sumsOf(place.inquiry.symptom).back += count;
    for (const symptom of new Set(symptomsOf(one, side, onsets))) {
      const sums = sumsOf(symptom);
      sums[side] += count;
      if (side === 'offRelease') sums.onsets += onsets.includes(symptom) ? count : 0;
      else if (symptom.startsWith(' ') || place?.inquiry?.symptom === symptom) sums.suspected += count;
    }
  }
  const read = (symptom: string): Reading => {
    // Nothing else is known of a silent device.
    const [totals, sums] = [symptom === SILENT ? all : heard, found.get(symptom) ?? noSums()];
    const on = (side: Side) => ({ affected: sums[side], devices: totals[side], varied: false });
    const concern = sums.suspected + sums.back + sums.onsets / (all.offRelease + 1);
    return { onRelease: on('onRelease'), offRelease: on('offRelease'), concern, back: sums.back };
  };
  return { present: [...found.keys()], read };
}

const noDevices = () => ({ onRelease: 0, offRelease: 0 });
const noSums = () => ({ ...noDevices(), suspected: 0, onsets: 0, back: 0 });
type Side = keyof ReturnType<typeof noDevices>;
type Sums = ReturnType<typeof noSums>;

/** Null for a device that says nothing of this rollout: it is long gone, or another rollout has changed it. */
function sideOf(one: RolloutTally, { number, releaseId }: Pick<RolloutRow, 'number' | 'releaseId'>): Side | null {
  const { place, hearing, gone, tally } = one;
  const { state, governor, places } = tally.profile;
  const elsewhere = governor === number ? undefined : places[governor];
  if (state === 'new' || (elsewhere && CHANGING.includes(elsewhere.state))) return null;
  const runsIt = tally.profile.releaseId === releaseId;
  if (!place?.wave) return runsIt || gone ? null : 'offRelease';
  // A device that the release has silenced never said that it booted it.
  const mayRunIt =
    hearing === 'silent' && !place.fetching && ['installing', 'reverting', 'stranded'].includes(place.state);
  return runsIt || mayRunIt || endOfTry(one) ? 'onRelease' : 'offRelease';
}

/** These are told only by a device that is back already, so they stand until its next try or the rollout's revert. */
function endOfTry({ place }: RolloutTally): string | null {
  if (!place?.failure || ['installing', 'reverted'].includes(place.state)) return null;
  const { failure, inquiry } = place;
  const loops = failure === 'reboot-loop' && inquiry?.stage === 'returning';
  return loops || failure === 'fell-back' || failure === 'cut-off' ? symptomOf(failure) : null;
}

function symptomsOf(one: RolloutTally, side: Side, onsets: string[]): string[] {
  if (one.hearing === 'silent') return [SILENT];
  const [{ failing }, inquiry, ended] = [one.tally.profile, one.place?.inquiry, endOfTry(one)];
  if (side === 'offRelease') {
    const stayed = inquiry?.stage === 'cleared' ? [inquiry.symptom] : [];
    return [...failing, ...[...onsets, ...stayed].filter((symptom) => symptom.startsWith(' '))];
  }
  // A check that is no longer reported, and a reboot loop, show only in the inquiry.
  const isIll = inquiry?.lasting && (inquiry.stage === 'ill' || inquiry.stage === 'returning');
  return [...failing, ...(isIll ? [inquiry.symptom] : []), ...(ended ? [ended] : [])];
}
