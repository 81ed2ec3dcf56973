import { Argument, InvalidArgumentError, Option } from '@commander-js/extra-typings';
import { attempt, FormatError } from '../../formats/format-error.ts';
import { parseGuid } from '../../formats/guid.ts';
import type { Filter } from '../../protocol/filter.ts';
import { amount, type Amount } from '../../protocol/policy.ts';

// Parsers for option values. Each throws a sentence that says what was expected.

const UNIT_SECONDS: Partial<Record<string, number>> = { ms: 0.001, s: 1, m: 60, h: 3600, d: 86_400 };

export function invalid(expected: string): never {
  throw new InvalidArgumentError(`Expected ${expected}.`);
}

/** Decimal, or hex after 0x. */
export function bigNumber(text: string, max = 2n ** 64n - 1n): bigint {
  const value = /^(0x[0-9a-f]+|\d+)$/i.test(text.trim()) ? BigInt(text) : -1n;
  return value >= 0n && value <= max ? value : invalid(`a whole number up to ${max}, in decimal or hex`);
}

/** As C's strtoul reads it, for mkeficapsule's flags: a leading 0 means octal. */
export const cNumber = (text: string, max?: bigint) =>
  bigNumber(/^0[0-7]+$/.test(text) ? String(BigInt(`0o${text}`)) : text, max);

export const wholeNumber = (min: number, max: number) => (text: string) => {
  const value = Number(bigNumber(text, BigInt(max)));
  return value >= min ? value : invalid(`a whole number from ${min} to ${max}`);
};

export const positive = wholeNumber(1, 2 ** 31 - 1);

export function guid(text: string): string {
  const parsed = attempt(() => parseGuid(text));
  return parsed instanceof FormatError ? invalid('a GUID such as 801e759c-1f6d-4af5-9d1c-e3116dbc2aa4') : parsed;
}

/** In seconds, from such as 90s, 10m or 1h30m. */
export function duration(text: string): number {
  const compact = text.replaceAll(' ', '').toLowerCase();
  if (compact === '0') return 0;
  if (!/^(\d+(\.\d+)?(ms|[smhd]))+$/.test(compact)) invalid('a duration with its unit, such as 30s, 10m, 2h or 1d');
  return [...compact.matchAll(/([\d.]+)(ms|[smhd])/g)].reduce(
    (total, [, count, unit = '']) => total + Number(count) * (UNIT_SECONDS[unit] ?? 0),
    0,
  );
}

/** An ISO time with its zone, or a duration from now. */
export const moment = (text: string) => momentFromNow(text, 1);

/** An ISO time with its zone, or a duration before now. */
export const pastMoment = (text: string) => momentFromNow(text, -1);

function momentFromNow(text: string, direction: 1 | -1): string {
  if (!text.includes('-')) return new Date(Date.now() + direction * duration(text) * 1000).toISOString();
  const time = /(z|[+-]\d\d:?\d\d)$/i.test(text) && text.includes(':') ? Date.parse(text) : NaN;
  return Number.isNaN(time)
    ? invalid('a time with its zone, such as 2027-01-31T02:00Z, or a duration from now')
    : new Date(time).toISOString();
}

export function countOrPercent(text: string): Amount {
  const trimmed = text.replaceAll(' ', '');
  return (
    amount.safeParse(/^\d+$/.test(trimmed) ? Number(trimmed) : trimmed).data ??
    invalid('a count or a percentage, such as 20 or 10%')
  );
}

export const listOf =
  <T>(parse: (text: string) => T) =>
  (text: string) =>
    text.split(',').map((item) => parse(item.trim()));

/** For an option that may be given several times. */
export const repeated =
  <T>(parse: (text: string) => T) =>
  (text: string, earlier: T[] | undefined) => [...(earlier ?? []), parse(text)];

export function pair(text: string): [key: string, value: string] {
  const at = text.indexOf('=');
  return at > 0 ? [text.slice(0, at).trim(), text.slice(at + 1).trim()] : invalid('KEY=VALUE');
}

export function condition(text: string): Filter[number] {
  const [key, values] = pair(text);
  const negated = key.endsWith('!');
  return {
    key: negated ? key.slice(0, -1).trim() : key,
    op: negated ? 'not-in' : 'in',
    values: listOf(String)(values),
  };
}

export const jsonOption = () => new Option('--json', 'print the result as JSON');

export const rolloutArgument = () => new Argument('<rollout>', 'its number, its id, or MODEL@VERSION');

export const FALLBACK = 'the release for devices that cannot go back to their own';
