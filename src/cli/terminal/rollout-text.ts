import { counted } from '../../formats/text.ts';
import type { PreflightView, RevertPaths, RolloutSummary, RolloutView } from '../../protocol/api/rollouts.ts';
import { labelled } from '../../protocol/protection.ts';
import { isCalledOff, isLive } from '../../protocol/states.ts';
import type { Verdict } from '../../protocol/verdict.ts';
import { fields, lines, paragraphs, table, tallied, warnings } from './output.ts';

export function describeRollout(rollout: RolloutView): string {
  const { id, number, alarm, model, release, group, state, reason, verdict, waves, steps, failures } = rollout;
  const status = (wave: RolloutView['waves'][number]) =>
    wave.passed ? 'passed' : wave.openedAt ? 'opened' : 'not opened';
  return paragraphs(
    alarm && lines(`${alarmWord(rollout)}. ${alarm}`, `For the whole story: twinbank rollout explain ${number}`),
    fields({
      Rollout: id,
      Number: number,
      Release: `${release} of ${model}${group ? `, to group ${group}` : ''}`,
      State: stateInWords(rollout),
      Why: alarm && (alarm.startsWith(reason) || state === 'reverted') ? null : reason,
      Verdict:
        verdict && !`${alarm} ${reason}`.includes(verdict.sentence) ? `${verdict.outcome}. ${verdict.sentence}` : null,
      Judged: verdict?.judgedAt,
      'Went back': verdict && !isCalledOff(state) ? describeProbes(verdict) : null,
      Devices: tallied(rollout.counts),
    }),
    steps.length > 0 &&
      table(
        ['step', 'release', 'state', 'rollout'],
        steps.map((step, index) => [index + 1, step.release, step.state, step.id]),
      ),
    table(
      ['wave', 'up to', 'status', 'devices'],
      waves.map((wave) => [wave.number, wave.size, status(wave), tallied(wave.counts)]),
    ),
    failures.length > 0 &&
      table(
        ['failed', 'cause', 'detail'],
        failures.map((failure) => [failure.devices, failure.cause, failure.reason]),
      ),
    isLive(state) && fields(labelled(rollout.protection)),
  );
}

const stateInWords = ({ state, settled, supersededBy }: RolloutSummary) =>
  (supersededBy && state === 'cancelled' ? 'cancelled, superseded' : state) +
  (isLive(state) || settled ? '' : ', in its watch');

function alarmWord({ state, needAPerson }: RolloutSummary): string {
  if (state === 'reverted' || state === 'reverting' || state === 'paused') return state.toUpperCase();
  return needAPerson > 0 ? 'NEEDS A PERSON' : 'IN DOUBT';
}

const MOST_ALARMS = 5;

export const describeRollouts = (all: RolloutSummary[]) =>
  paragraphs(
    lines(
      ...all
        .filter(({ alarm }) => alarm)
        .slice(0, MOST_ALARMS)
        .map((one) => `${alarmWord(one)}: rollout ${one.number}, ${one.model}@${one.release}. ${one.alarm}`),
    ),
    rolloutTable(all),
  );

export const rolloutTable = (all: RolloutSummary[]) =>
  table(
    ['number', 'state', 'model', 'release', 'group', 'devices', 'id'],
    all.map((one) => [one.number, stateInWords(one), one.model, one.release, one.group, tallied(one.counts), one.id]),
  );

function describeProbes({ probes }: Verdict): string | null {
  if (!probes || probes.underWay + probes.recovered + probes.stayedIll === 0) return null;
  const { underWay, recovered, stayedIll, cameAgain } = probes;
  return `${recovered} recovered (${cameAgain} of them failed again with the release), ${stayedIll} stayed ill, ${underWay} under way`;
}

export function progressLine({ id, release, state, wave, waves, steps, counts }: RolloutView): string {
  const other = steps.find((step) => isLive(step.state));
  const before = other && other.id !== id ? `${other.release} ${other.state}; ` : '';
  return `${before}${release} ${state}, wave ${wave}/${waves.length}: ${tallied(counts)}`;
}

export function describePreflight({ devices, offline, waves, cannotTake, noWayBack, ...rest }: PreflightView): string {
  const listed = (heading: string, kinds: PreflightView['cannotTake']) =>
    kinds.length > 0 &&
    lines(
      heading,
      ...kinds.map(
        ({ devices: count, reason, serials }) =>
          `  ${count}: ${reason} (${serials.slice(0, 5).join(', ')}${count > 5 ? ', …' : ''})`,
      ),
    );
  return paragraphs(
    `${counted(devices, 'device')} can take the release${offline > 0 ? `; ${offline} of them are offline, and follow when they report` : ''}.`,
    rest.steps.length > 0 &&
      table(
        ['step', 'release', 'devices', 'waves'],
        rest.steps.map((step, index) => [index + 1, step.release, step.devices, step.waves.join(', ') || null]),
      ),
    devices > 0 &&
      table(
        ['wave', 'devices', 'in all', 'approval'],
        waves.map((wave) => [wave.number, wave.devices, wave.size, wave.approval ? 'needed' : null]),
      ),
    lines(
      ...rest.overlaps.map((one) => `Rollout ${one.number} of ${one.release} has ${one.devices} of these devices.`),
    ),
    listed('Cannot take it:', cannotTake),
    listed('No way back (--fallback names a release for them):', noWayBack),
    fields(labelled(rest.protection)),
    warnings(rest.warnings),
  );
}

export const describePaths = ({ untouched, withdraw, revert, rollBack, noWayBack }: RevertPaths) =>
  `${untouched} untouched, ${withdraw} to withdraw, ${revert} to revert, ${rollBack} to roll back, ${noWayBack} with no way back.`;
