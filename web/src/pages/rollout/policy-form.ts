import type { paths } from '../../api/generated.d.ts';
import type { Entered } from '../../parts/dialog.tsx';
import { listed } from '../../parts/words.ts';

export type RolloutRequest = paths['/api/v1/rollouts']['post']['requestBody']['content']['application/json'];
type Changes = NonNullable<RolloutRequest['policy']>;

export const DAYS = {
  'Every day': undefined,
  'Monday to Friday': ['mon', 'tue', 'wed', 'thu', 'fri'],
  Weekends: ['sat', 'sun'],
} satisfies Record<string, NonNullable<Changes['windows']>[number]['days']>;

const amount = (text: string) => (/^\d+$/.test(text) ? Number(text) : text);

/** A field that is left empty keeps the value that the named policy has, unless its box under "Unset" is ticked. */
export function policyOf(entered: Entered): Changes {
  const typed = Object.entries<unknown>(typedSettings(entered)).filter(([, value]) => value !== undefined);
  return Object.fromEntries([...entered.all('unset').map((setting) => [setting, null]), ...typed]) as Changes;
}

function typedSettings(entered: Entered): Changes {
  const seconds = (name: string) => (entered.number(name) === undefined ? undefined : (entered.number(name) ?? 0) * 60);
  const list = (name: string) => (entered.text(name) ? listed(entered.required(name)) : undefined);
  const [from, to, metric, perSite, maxFailures, maxLost, holdBack, extraRestart] = [
    entered.text('from'),
    entered.text('to'),
    entered.text('metric'),
    entered.number('perSite'),
    entered.text('maxFailures'),
    entered.text('maxLost'),
    entered.text('holdBack'),
    entered.text('extraRestart'),
  ];
  return {
    waves: list('waves')?.map(amount),
    soakSeconds: seconds('soak'),
    deadlineSeconds: seconds('deadline'),
    watchSeconds: seconds('watch'),
    warmUpSeconds: seconds('warmUp'),
    waveSeconds: seconds('waveTime'),
    holdBack: holdBack && amount(holdBack),
    extraRestart: extraRestart === undefined ? undefined : extraRestart === 'yes',
    timeZoneAttribute: entered.text('timeZoneAttribute'),
    confirmWithinSeconds: seconds('confirmWithin'),
    returnAfterSeconds: seconds('returnAfter'),
    acceptAfter: entered.text('acceptAfter') as Changes['acceptAfter'],
    maxFailures: maxFailures && amount(maxFailures),
    maxLost: maxLost && amount(maxLost),
    maxInFlight: entered.number('maxInFlight'),
    maxInFlightPer: perSite ? [{ attribute: entered.text('capAttribute') ?? 'site', max: perSite }] : undefined,
    approveWaves: list('approveWaves')?.map(Number),
    spreadBy: list('spreadBy'),
    metrics: metric
      ? [{ name: metric, max: entered.number('metricMax'), maxRise: entered.number('metricRise') }]
      : undefined,
    windows:
      (from ?? to)
        ? [
            {
              from: from ?? '',
              to: to ?? '',
              timeZone: entered.text('timeZone'),
              days: DAYS[entered.required('days') as keyof typeof DAYS],
            },
          ]
        : undefined,
  };
}
