import { createInterface } from 'node:readline/promises';
import { plain } from '../../formats/text.ts';
import { Refusal } from '../failure.ts';

type Cell = string | number | boolean | null | undefined;

export function say(text: string): void {
  process.stdout.write(`${plain(text)}\n`);
}

export function warn(text: string): void {
  process.stderr.write(`${plain(text)}\n`);
}

export function print<T>({ json }: { json?: boolean }, value: T, inWords: (value: T) => string): void {
  if (!json) return say(inWords(value));
  process.stdout.write(
    `${JSON.stringify(value, (_, item: unknown) => (typeof item === 'bigint' ? String(item) : item), 2)}\n`,
  );
}

export function columns(rows: Cell[][]): string {
  const texts = rows.map((row) => row.map((cell) => String(cell ?? '-')));
  const widths = texts.reduce<number[]>(
    (most, row) => row.map((text, column) => Math.max(text.length, most[column] ?? 0)),
    [],
  );
  return texts
    .map((row) =>
      row
        .map((text, column) => text.padEnd(widths[column] ?? 0))
        .join('  ')
        .trimEnd(),
    )
    .join('\n');
}

export const table = (headings: string[], rows: Cell[][]) =>
  rows.length === 0 ? 'None.' : columns([headings.map((heading) => heading.toUpperCase()), ...rows]);

/** Named values, one to a line. Those with no value are left out. */
export const fields = (named: Record<string, Cell>) =>
  columns(
    Object.entries(named)
      .filter(([, value]) => (value ?? '') !== '')
      .map(([name, value]) => [`${name}:`, value]),
  );

export const lines = (...parts: (string | false | null | undefined)[]) => parts.filter(Boolean).join('\n');

export const paragraphs = (...parts: (string | false | null | undefined)[]) => parts.filter(Boolean).join('\n\n');

export const indented = (text: string) => text.replace(/^(?=.)/gm, '  ');

export const warnings = (messages: string[]) => lines(...messages.map((message) => `Warning: ${message}`));

export const pairs = (record: Record<string, Cell>) =>
  Object.entries(record)
    .map(([key, value]) => `${key}=${String(value)}`)
    .join(', ');

export const tallied = (counts: Partial<Record<string, number>>) =>
  Object.entries(counts)
    .map(([name, count]) => `${count} ${name}`)
    .join(', ');

/** With no terminal there is nobody to ask, and the command is taken at its word. */
export async function confirm(question: string, { yes }: { yes?: boolean }): Promise<void> {
  if (yes || !process.stdin.isTTY || !process.stderr.isTTY) return;
  const terminal = createInterface({ input: process.stdin, output: process.stderr });
  const answer = await terminal.question(`${plain(question)} [y/N] `).catch(() => '');
  terminal.close();
  if (!/^y(es)?$/i.test(answer.trim())) throw new Refusal('Nothing was changed.');
}
