import { counted } from '../../formats/text.ts';
import type { Policy } from '../../protocol/policy.ts';
import type { Hold, RolloutState } from '../../protocol/states.ts';
import type { Verdict } from '../../protocol/verdict.ts';

/** The part of a rollout that changes. Waves are numbered from 1; 0 means none. */
export interface Position {
  state: RolloutState;
  hold: Hold | null;
  wave: number;
  passedWave: number;
  approvedWave: number;
  /** An operator has overruled an inconclusive verdict on this wave. */
  waivedWave: number;
  floorApproved: boolean;
}

export interface Outlook {
  policy: Policy;
  waves: number;
  /** The start time has come. */
  due: boolean;
  /** The open wave has lasted for the policy's least time. */
  waveRipe: boolean;
  /** The watch that follows its last wave is still running. */
  watching: boolean;
  /** Why the release may not be offered, if it may not. */
  releaseObstacle: string | null;
  verdict: Verdict | null;
  /** Probes, or devices that were admitted in the place of lost ones, have yet to settle a doubt. */
  looking: boolean;
  /** Devices that are still on their way, forward or back, and within their deadline. */
  unsettled: number;
  floorBlocked: number;
  /** Some devices have yet to be counted, so nothing may be taken to be finished. */
  counting: boolean;
}

export interface Move {
  type:
    | 'wave-opened'
    | 'wave-passed'
    | 'paused'
    | 'resumed'
    | 'awaiting-approval'
    | 'completed'
    | 'reverting'
    | 'reverted'
    | 'cancelled';
  reason: string;
  change: Partial<Position>;
}

/** What a rollout does next by itself. Judging is done elsewhere; this only acts on the verdict. */
export function nextMove(position: Position, outlook: Outlook): Move | null {
  const { verdict, releaseObstacle } = outlook;
  const revert =
    verdict?.outcome === 'fail' ? move('reverting', verdict.sentence, { state: 'reverting', hold: null }) : null;
  switch (position.state) {
    case 'scheduled':
      return outlook.due ? nextWave(position, outlook) : null;
    case 'running':
      return revert ?? (releaseObstacle ? pause(releaseObstacle) : proceed(position, outlook));
    case 'paused': {
      const isInDoubt = Boolean(releaseObstacle) || outlook.counting || isInconclusive(position, outlook);
      const cleared = position.hold === 'inconclusive' && !isInDoubt;
      const state = position.wave === 0 ? 'scheduled' : 'running';
      return revert ?? (cleared ? move('resumed', 'The doubt has cleared.', { state, hold: null }) : null);
    }
    case 'awaiting-approval':
      return revert;
    case 'completed':
    case 'cancelled':
      return outlook.watching ? revert : null;
    case 'reverting':
      return outlook.unsettled > 0 || outlook.counting
        ? null
        : move('reverted', 'Every device that can go back has gone back.', { state: 'reverted' });
    case 'reverted':
      return null;
  }
}

/** The last wave whose soaked devices may now be accepted. */
export function acceptsUpTo({ state, hold, passedWave }: Position, { acceptAfter }: Policy, waves: number): number {
  const open = state === 'running' || state === 'completed' || hold === 'wave-approval';
  if (!open) return 0;
  if (acceptAfter === 'device' || passedWave === waves) return waves;
  return acceptAfter === 'wave' ? passedWave : 0;
}

/** Who may pass the gates. While a doubt is open, devices that have had the release go on, and no new ones come. */
export function whoMayPass(
  position: Position,
  verdict: Verdict | null,
  { probing, watchOver }: { probing: boolean; watchOver: boolean },
): 'everybody' | 'no-new-devices' | 'nobody' {
  const { state, hold } = position;
  // Its probes have to return to the release.
  if (state === 'cancelled') return 'no-new-devices';
  if (state !== 'running' && state !== 'completed' && hold !== 'wave-approval') return 'nobody';
  if (watchOver) return 'everybody';
  if (verdict?.outcome === 'fail') return 'nobody';
  const doubted = verdict?.outcome === 'inconclusive' && (state === 'completed' || position.waivedWave < position.wave);
  return doubted || probing ? 'no-new-devices' : 'everybody';
}

function proceed(position: Position, outlook: Outlook): Move | null {
  const { wave, passedWave } = position;
  const { verdict, floorBlocked } = outlook;
  if (floorBlocked > 0 && !position.floorApproved) {
    const reason = `On ${counted(floorBlocked, 'device')}, the new version floor forbids a rollback. Accepts wait for approval.`;
    return move('awaiting-approval', reason, { state: 'awaiting-approval', hold: 'version-floor' });
  }
  if (wave === 0) return nextWave(position, outlook);
  if (!verdict) return null;
  if (isInconclusive(position, outlook)) return pause(verdict.sentence);
  // A wave that has passed does not wait again for a straggler, but it does wait for a doubt to be settled.
  const waits = verdict.outcome === 'waiting' && (passedWave < wave || wave === outlook.waves || outlook.looking);
  if (waits || outlook.counting) return null;
  if (passedWave === wave && wave < outlook.waves) return outlook.waveRipe ? nextWave(position, outlook) : null;
  if (passedWave < wave) return move('wave-passed', `Wave ${wave} passed. ${verdict.sentence}`, { passedWave: wave });
  return outlook.unsettled > 0 ? null : move('completed', `Completed. ${verdict.sentence}`, { state: 'completed' });
}

function nextWave({ wave, approvedWave }: Position, { policy, waves }: Outlook): Move {
  const next = wave + 1;
  return policy.approveWaves.includes(next) && approvedWave < next
    ? move('awaiting-approval', `Wave ${next} waits for approval.`, {
        state: 'awaiting-approval',
        hold: 'wave-approval',
      })
    : move('wave-opened', `Wave ${next} of ${waves} opened.`, { state: 'running', wave: next });
}

const isInconclusive = ({ wave, waivedWave }: Position, { verdict }: Outlook) =>
  verdict?.outcome === 'inconclusive' && waivedWave < wave;

const pause = (reason: string) => move('paused', reason, { state: 'paused', hold: 'inconclusive' });

const move = (type: Move['type'], reason: string, change: Move['change']): Move => ({ type, reason, change });
