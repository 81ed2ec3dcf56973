import type { Values } from '../decisions/amounts.ts';

/**
 * The labels and attributes that tallies tell apart. Many fleets give each device a value of its own, such as an
 * address, and counting by that would take a tally for each device.
 */
export interface CountedKeys {
  /** Policies spread or cap by these, so every value counts. */
  whole: ReadonlySet<string>;
  /** Filters name these. Only the values that they list count, and `version` changes with that list. */
  listed: ReadonlyMap<string, { values: ReadonlySet<string>; version: string }>;
}

/** No label can hold a control character. */
const UNLISTED = '\u0001';

const unlisted = (key: string, { listed }: CountedKeys) => UNLISTED + (listed.get(key)?.version ?? '');

/** A value that does not count is replaced by a mark, which no filter lists. */
export function keptValues(values: Values, keys: CountedKeys): Values {
  const counts = (key: string, value: string) => keys.whole.has(key) || keys.listed.get(key)?.values.has(value);
  const kept = { ...values };
  for (const key in kept) if (!counts(key, kept[key] ?? '')) kept[key] = unlisted(key, keys);
  return kept;
}

/** The keys whose values were left out, and may have come to count since. */
export const outdatedKeys = (values: Values, keys: CountedKeys): string[] =>
  Object.keys(values).filter(
    (key) =>
      values[key]?.startsWith(UNLISTED) &&
      (keys.whole.has(key) || (keys.listed.has(key) && values[key] !== unlisted(key, keys))),
  );
