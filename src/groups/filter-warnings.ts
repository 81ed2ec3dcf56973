import { didYouMean } from '../formats/nearest.ts';
import type { Transaction } from '../platform/database/database.ts';
import type { Filter } from '../protocol/filter.ts';
import { DEVICE_STATES } from '../protocol/states.ts';
import { ATTRIBUTES, hintIfUnknown, valuesOf } from './known-names.ts';
import { type Fact, isFact } from '../protocol/filter.ts';

const REMEDIES: Record<Fact, string> = {
  release: 'Check the version with "twinbank release list".',
  state: `The states are ${DEVICE_STATES.join(', ')}.`,
};

/** Looking for a value that no device has reads the whole fleet. */
const MOST_VALUES = 8;

/** Names each word of a filter that nothing has. That is no refusal: a release or a label may come later. */
export async function filterWarnings(db: Transaction, tenantId: string, filter: Filter | null): Promise<string[]> {
  const warnings: string[] = [];
  for (const condition of filter ?? []) warnings.push(...(await warningsOn(db, tenantId, condition)));
  return warnings;
}

async function warningsOn(db: Transaction, tenantId: string, { key, op, values }: Filter[number]): Promise<string[]> {
  const effect = op === 'in' ? 'matches nothing' : 'leaves nothing out';
  const keyHint = isFact(key) ? null : await hintIfUnknown(db, { tenantId }, ATTRIBUTES, key);
  if (keyHint !== null) return [`No device has the label or attribute "${key}", so that ${effect}.${keyHint}`];
  const facts = await valuesOfFact(db, tenantId, key);
  const [unknown, hints]: [string[], string[]] = [[], []];
  for (const value of values.filter((one) => !facts.includes(one)).slice(0, MOST_VALUES)) {
    const hint = await hintIfUnknown(db, { tenantId }, valuesOf(key), value);
    if (hint === null) continue;
    unknown.push(`"${value}"`);
    hints.push(key === 'release' ? '' : hint || didYouMean(value, facts));
  }
  if (unknown.length === 0) return [];
  const named = `${key} ${unknown.join(' or ')}`;
  const warning = isFact(key)
    ? `There is no ${named}, and no device has such a label, so that ${effect}. ${REMEDIES[key]}`
    : `No device has ${named}, so that ${effect}.`;
  return [warning + hints.join('')];
}

async function valuesOfFact(db: Transaction, tenantId: string, key: string): Promise<readonly string[]> {
  if (key !== 'release') return key === 'state' ? DEVICE_STATES : [];
  return (await db.release.findMany({ where: { tenantId }, select: { version: true } })).map(({ version }) => version);
}
