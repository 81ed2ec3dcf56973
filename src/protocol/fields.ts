import { z } from 'zod';
import { attempt, FormatError } from '../formats/format-error.ts';
import { parseGuid } from '../formats/guid.ts';
import { LIMITS } from './limits.ts';

/** Control characters could forge log lines and terminal output; PostgreSQL refuses NUL and lone surrogates. */
const PRINTABLE = /^[^\p{Cc}\p{Cs}]*$/u;

export const text = (max: number) => z.string().max(max).regex(PRINTABLE, 'must not hold control characters');

export const name = z
  .string()
  .trim()
  .min(1)
  .max(LIMITS.nameCharacters)
  .regex(PRINTABLE, 'must not hold control characters')
  .refine((value) => value !== '.' && value !== '..', 'must not be "." or "..", which a URL cannot hold');

export const id = z.uuid();
export const isId = (value: string) => id.safeParse(value).success;
export const time = z.iso.datetime({ offset: true });
export const count = z.int().min(0);

export const guid = z.string().transform((value, context) => {
  const parsed = attempt(() => parseGuid(value));
  if (parsed instanceof FormatError) context.addIssue(parsed.message);
  return parsed instanceof FormatError ? z.NEVER : parsed;
});

export function boundedRecord<Value extends z.ZodType>(value: Value, max: number) {
  return z
    .record(name, value)
    .refine((record) => Object.keys(record).length <= max, `must have at most ${max} entries`);
}

export const labels = boundedRecord(text(LIMITS.valueCharacters), LIMITS.labels);

/** A device's own words: cut to their last `max` characters and made storable, never refused. */
export const freeText = (max: number) =>
  z.string().transform((value) => value.slice(-max).replace(/[^\P{Cc}\n\t]|\p{Cs}/gu, '\ufffd'));

/** Scripts that build JSON often write null for what they do not have. */
export const optional = <Value extends z.ZodType>(value: Value) =>
  value
    .nullable()
    .transform((given) => given ?? undefined)
    .optional();

/** A count for each of these names. An object, as generated clients lose the keys of a record. */
export const countsBy = <const Name extends string>(names: readonly Name[]) =>
  z.object(Object.fromEntries(names.map((key) => [key, count])) as Record<Name, typeof count>);
