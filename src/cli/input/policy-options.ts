import { type Command, Option } from '@commander-js/extra-typings';
import type { PolicyChanges } from '../../protocol/api/policies.ts';
import { type MetricRule, type PolicyInput, WEEKDAYS } from '../../protocol/policy.ts';
import { UsageError } from '../failure.ts';
import { countOrPercent, duration, invalid, listOf, pair, positive, repeated } from './arguments.ts';

type Window = NonNullable<PolicyInput['windows']>[number];

/** The settings that can also be changed while a rollout is under way. */
export const withPaceOptions = (command: Command) =>
  command
    .option(
      '--waves <sizes>',
      'devices updated by the end of each wave, such as 5,20,10%,100% (standard: 5,20,80,…)',
      listOf(countOrPercent),
    )
    .option('--wave-time <duration>', 'the least time from the opening of one wave to that of the next', duration)
    .option(
      '--window <window>',
      'when devices may reboot, such as "mon-fri 02:00-04:00 Europe/Berlin"; repeats',
      repeated(maintenanceWindow),
    )
    .option('--time-zone-attribute <name>', "a label or attribute with each device's own time zone, for the windows")
    .option('--max-in-flight <n>', 'devices updating at once', positive)
    .option('--max-in-flight-per <attribute=n>', 'the same for each value of an attribute; repeats', repeated(cap))
    .option('--approve-waves <numbers>', 'waves that wait for approval, such as 3,5', listOf(positive))
    .option(
      '--unset <flags>',
      'settings that go back to those of standard, such as window,hold-back; repeats',
      repeated(listOf(settingOf)),
    );

export const withPolicyOptions = (command: Command) =>
  withPaceOptions(command)
    .option('--soak <duration>', 'how long a device must be healthy (standard: 10m)', duration)
    .option('--deadline <duration>', 'how long a device may be silent, or take over a step (standard: 15m)', duration)
    .option('--watch <duration>', 'how long judging goes on after completion (standard: 1h)', duration)
    .option('--warm-up <duration>', 'how long after a boot a check may fail (standard: half the soak)', duration)
    .option(
      '--hold-back <amount>',
      'devices that stay on their firmware until the watch ends, such as 10 or 5%',
      countOrPercent,
    )
    .option('--extra-restart', 'restart each device once more in its trial, before its soak')
    .option('--no-extra-restart', 'make no extra restart, whatever the policy says')
    .option(
      '--confirm-within <duration>',
      'a device in trial that hears nothing for this long goes back; 0 is never (standard: the deadline)',
      duration,
    )
    .option(
      '--return-after <duration>',
      'until the watch ends, an accepted device that hears nothing for this long tries its earlier release',
      duration,
    )
    .addOption(
      new Option('--accept-after <what>', 'whose soak an accept waits for (standard: wave)').choices([
        'device',
        'wave',
        'rollout',
      ] as const),
    )
    .option('--max-attempts <n>', 'installs per device (standard: 3)', positive)
    .option(
      '--max-failures <amount>',
      'revert when more devices than this have failed, such as 3 or 5%',
      countOrPercent,
    )
    .option(
      '--max-lost <amount>',
      'after a canary has gone silent, try others one at a time until this many are lost (default: 8)',
      countOrPercent,
    )
    .addOption(
      new Option('--judge <by>', 'limits turns the statistical tests off (standard: controls)').choices([
        'controls',
        'limits',
      ] as const),
    )
    .option('--metric <rule>', 'NAME:max=80, with any of min, max, rise and drop; repeats', repeated(metricRule))
    .option('--spread-by <attributes>', 'spread canaries over these (standard: hardwareRevision,site)', listOf(String))
    .option('--site-attribute <name>', 'devices that share it can go offline together (standard: site)');

/** The field of a policy that each option sets. */
const FIELDS = {
  waves: 'waves',
  soak: 'soakSeconds',
  deadline: 'deadlineSeconds',
  watch: 'watchSeconds',
  warmUp: 'warmUpSeconds',
  waveTime: 'waveSeconds',
  holdBack: 'holdBack',
  extraRestart: 'extraRestart',
  confirmWithin: 'confirmWithinSeconds',
  returnAfter: 'returnAfterSeconds',
  acceptAfter: 'acceptAfter',
  maxAttempts: 'maxAttempts',
  maxFailures: 'maxFailures',
  maxLost: 'maxLost',
  judge: 'judge',
  metric: 'metrics',
  spreadBy: 'spreadBy',
  siteAttribute: 'siteAttribute',
  window: 'windows',
  timeZoneAttribute: 'timeZoneAttribute',
  maxInFlight: 'maxInFlight',
  maxInFlightPer: 'maxInFlightPer',
  approveWaves: 'approveWaves',
} as const satisfies Record<string, keyof PolicyChanges>;

type Setting = keyof typeof FIELDS;
type Options = { [Name in Setting]?: PolicyChanges[(typeof FIELDS)[Name]] } & { unset?: Setting[][] };

const SETTINGS = Object.keys(FIELDS) as Setting[];

const flagOf = (setting: Setting) => setting.replace(/[A-Z]/g, (letter) => `-${letter.toLowerCase()}`);

/** Holds only what the flags give, so that the rest comes from the named policy. */
export function policyOf(options: Options): PolicyChanges {
  const unset = options.unset?.flat() ?? [];
  const both = unset.find((setting) => options[setting] !== undefined);
  if (both) throw new UsageError(`--${flagOf(both)} is both given and unset. Drop one of the two.`);
  return Object.fromEntries(
    SETTINGS.map((setting) => [FIELDS[setting], unset.includes(setting) ? null : options[setting]]),
  );
}

const PACE: Setting[] = [
  'waves',
  'waveTime',
  'window',
  'timeZoneAttribute',
  'maxInFlight',
  'maxInFlightPer',
  'approveWaves',
];

export function paceOf(options: Options): PolicyChanges {
  const fixed = options.unset?.flat().find((setting) => !PACE.includes(setting));
  if (fixed) throw new UsageError(`--${flagOf(fixed)} cannot change once a rollout has started.`);
  return policyOf(options);
}

function settingOf(flag: string): Setting {
  return SETTINGS.find((setting) => flagOf(setting) === flag) ?? invalid(`some of ${SETTINGS.map(flagOf).join(', ')}`);
}

const METRIC_KEYS: Partial<Record<string, keyof MetricRule>> = {
  min: 'min',
  max: 'max',
  rise: 'maxRise',
  drop: 'maxDrop',
};

function metricRule(text: string): MetricRule {
  const expected = 'NAME:KEY=NUMBER with min, max, rise or drop, such as temperature:max=80,rise=5';
  const at = text.lastIndexOf(':');
  const bounds = listOf(pair)(at > 0 ? text.slice(at + 1) : invalid(expected)).map(
    ([key, value]) =>
      [
        METRIC_KEYS[key] ?? invalid(expected),
        value && Number.isFinite(Number(value)) ? Number(value) : invalid(expected),
      ] as const,
  );
  return { ...Object.fromEntries(bounds), name: text.slice(0, at) };
}

function cap(text: string): { attribute: string; max: number } {
  const [attribute, max] = pair(text);
  return { attribute, max: positive(max) };
}

function maintenanceWindow(text: string): Window {
  const expected = '[DAYS] HH:MM-HH:MM [ZONE], such as "mon-fri,sun 02:00-04:00 Europe/Berlin"';
  const [, days, from, to, timeZone] =
    /^(?:([a-z,-]+)\s+)?(\d?\d:\d\d)\s*-\s*(\d?\d:\d\d)(?:\s+(\S+))?$/i.exec(text.trim()) ?? [];
  if (!from || !to) invalid(expected);
  const dayOf = (name: string) =>
    (WEEKDAYS.findIndex((day) => day === name.slice(0, 3).toLowerCase()) + 1 || invalid(expected)) - 1;
  const spanned = (span: string) => {
    const [first = 0, last = first] = span.split('-').map(dayOf);
    return WEEKDAYS.filter((_, day) => (day - first + 7) % 7 <= (last - first + 7) % 7);
  };
  return { days: days?.split(',').flatMap(spanned), from: from.padStart(5, '0'), to: to.padStart(5, '0'), timeZone };
}
