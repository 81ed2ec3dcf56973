import { z } from 'zod';
import { normalizeDeviceKey } from '../devices/device-key.ts';
import { readSheet } from '../formats/csv.ts';
import { attempt, FormatError } from '../formats/format-error.ts';
import { labels as labelsSchema, name } from '../protocol/fields.ts';
import { LIMITS } from '../protocol/limits.ts';

export const HEADINGS = ['serial', 'model', 'labels', 'groups', 'public key'];

export interface Entry {
  line: number;
  serial: string;
  model: string;
  labels: Record<string, string>;
  groups: string[];
  publicKey: string | null;
}

export interface RowError {
  line: number;
  message: string;
}

type Column = Exclude<keyof Entry, 'line'>;

const COLUMNS = new Map<string, Column>([
  ['serial', 'serial'],
  ['serialnumber', 'serial'],
  ['model', 'model'],
  ['label', 'labels'],
  ['labels', 'labels'],
  ['group', 'groups'],
  ['groups', 'groups'],
  ['publickey', 'publicKey'],
]);

const columnOf = (heading: string) =>
  COLUMNS.get(
    heading
      .normalize('NFKC')
      .toLowerCase()
      .replace(/[^a-z]/g, ''),
  );

const rowSchema = z.object({
  serial: name,
  model: name,
  labels: labelsSchema,
  groups: z.array(name).max(LIMITS.labels),
});

/** Within a cell, items are parted by semicolons, and a backslash makes the next character plain. */
const escaped = (text: string) => text.replace(/[\\;|,=]/g, '\\$&');
const unescaped = (text: string) => text.trim().replace(/\\([\\;|,=])/g, '$1');
const ITEM = /(?:\\.|[^;|,\n])+/g;
/** A comma is part of a label's value unless another KEY= follows it. */
const LABEL = /(?:\\.|[^;|,\n]|,(?!(?:\\.|[^;|,=\n\\])+=))+/g;

export const labelsCell = (labels: Record<string, string>) =>
  Object.entries(labels)
    .map(([key, value]) => `${escaped(key)}=${escaped(value)}`)
    .join(';');

export const groupsCell = (groups: string[]) => groups.map(escaped).join(';');

export function readInventory(
  bytes: Buffer,
  encoding?: string,
): { entries: Entry[]; errors: RowError[]; warnings: string[] } {
  const sheet = readSheet(bytes, encoding, (cells) => cells.map(columnOf).includes('serial'));
  const columns = sheet?.headings.map(columnOf) ?? [];
  if (!sheet || !columns.includes('model'))
    throw new FormatError(
      'no-header',
      `has no row of headings with "serial" and "model". The columns are: ${HEADINGS.join(', ')}.`,
    );
  const twice = columns.find((column, index) => column && columns.indexOf(column) < index);
  if (twice) throw new FormatError('bad-header', `has the column "${twice}" twice. Keep one.`);
  if (sheet.rows.length > LIMITS.inventoryRows)
    throw new FormatError(
      'too-large',
      `has ${sheet.rows.length} rows; the limit is ${LIMITS.inventoryRows}. Split it.`,
    );

  const [entries, errors]: [Entry[], RowError[]] = [[], []];
  for (const { line, cells } of sheet.rows) {
    const extra = cells.slice(columns.length).some(Boolean);
    const entry = extra
      ? 'It has more cells than there are headings. Put quotes around a cell that holds the separator.'
      : entryOf((column) => cells[columns.indexOf(column)] ?? '');
    if (typeof entry === 'string') errors.push({ line, message: entry });
    else entries.push({ ...entry, line });
  }
  const ignored = sheet.headings.filter((heading, index) => heading && !columns[index]);
  return {
    entries,
    errors,
    warnings: ignored.map((heading) => `The column "${heading}" is not known, and was left out.`),
  };
}

function entryOf(cell: (column: Column) => string): Omit<Entry, 'line'> | string {
  const [serial, model] = [cell('serial'), cell('model')];
  if (!serial || !model) return `It has no ${serial ? 'model' : 'serial'}.`;
  if (/^\d([.,]\d+)?E\+\d+$/i.test(serial))
    return `The serial ${serial} has been rounded by a spreadsheet. Format the column as text, and enter it again.`;
  const labels = (cell('labels').match(LABEL) ?? [])
    .filter((item) => item.trim())
    .map((item) => /^((?:\\.|[^=])+)=(.*)$/.exec(item) ?? item);
  const unpaired = labels.find((label) => typeof label === 'string');
  if (unpaired) return `The label "${unpaired.trim()}" is not KEY=VALUE.`;
  const { data, error } = rowSchema.safeParse({
    serial,
    model,
    labels: Object.fromEntries(labels.map(([, key = '', value = '']) => [unescaped(key), unescaped(value)])),
    groups: (cell('groups').match(ITEM) ?? []).map(unescaped).filter(Boolean),
  });
  if (!data) return `${error.issues[0]?.path.join(' ')}: ${error.issues[0]?.message}.`;
  const publicKey = cell('publicKey') ? attempt(() => normalizeDeviceKey(cell('publicKey'))) : null;
  return publicKey instanceof FormatError ? `Its public key ${publicKey.message}` : { ...data, publicKey };
}
