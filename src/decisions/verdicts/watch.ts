import type { Verdict } from '../../protocol/verdict.ts';
import type { Judgement } from './judge.ts';

/** A verdict that will not be renewed says when it was true. */
export const asOf = (verdict: Verdict, when: string): Verdict =>
  verdict.outcome === 'fail' || verdict.sentence.startsWith('When ')
    ? verdict
    : { ...verdict, sentence: `When ${when}: ${verdict.sentence}` };

/**
 * After the watch, only the devices that have joined since are judged, and the others keep the release whatever
 * becomes of them. Returns their verdict if it is one that a person should see in place of the watch's.
 */
export function ofLateJoiners({ verdict, blamesRelease }: Judgement): Verdict | null {
  const { outcome, updated, sentence } = verdict;
  // One board can be broken in a way of its own.
  const telling = updated.failed + updated.silent >= 2;
  if (!telling || outcome === 'pass' || outcome === 'waiting') return null;
  const consequence = blamesRelease
    ? ' The release is blocked. Devices under watch go back, and the others keep it.'
    : ' No more devices of their kind are offered it, and the others keep it.';
  const told = `Of the devices that joined after the last wave: ${sentence}`;
  return { ...verdict, sentence: outcome === 'fail' ? told + consequence : told };
}
