import { CsvError, parse } from 'csv-parse/sync';
import { stringify } from 'csv-stringify/sync';
import iconv from 'iconv-lite';
import { FormatError } from './format-error.ts';
import { decodeText, unicodeEncoding } from './text.ts';

export interface Sheet {
  headings: string[];
  /** `line` is where the row ends in the file, from 1. Empty rows are left out. */
  rows: { line: number; cells: string[] }[];
}

const DELIMITERS = [',', ';', '\t', '|'];
const MOST_TITLE_LINES = 30;

/** What a spreadsheet would run. An apostrophe in front makes it text. */
const FORMULA = /^'*\s*[=+\-@\t\r＝＋－＠]/;

export const CSV_BYTE_ORDER_MARK = '\ufeff';

export function csvLines(rows: string[][]): string {
  // Quoted, so that no reader which splits at semicolons finds a formula in the middle of a cell.
  return stringify(
    rows.map((cells) => cells.map((cell) => (FORMULA.test(cell) ? `'${cell}` : cell))),
    { record_delimiter: 'windows', quoted: true },
  );
}

/** Reads a table as spreadsheets save it. `isHeader` picks out the row of headings, which titles may stand above. */
export function readSheet(
  bytes: Buffer,
  encoding: string | undefined,
  isHeader: (cells: string[]) => boolean,
): Sheet | null {
  const lines = decoded(bytes, encoding).split('\n');
  for (const [titles, line] of lines.slice(0, MOST_TITLE_LINES).entries()) {
    const delimiter = DELIMITERS.find((candidate) =>
      isHeader(line.split(candidate).map((cell) => cell.replaceAll('"', ''))),
    );
    if (!delimiter) continue;
    const [header, ...rows] = rowsOf(lines.slice(titles).join('\n'), delimiter, titles);
    return { headings: header?.cells ?? [], rows: rows.filter(({ cells }) => cells.some(Boolean)) };
  }
  return null;
}

function rowsOf(text: string, delimiter: string, linesBefore: number): Sheet['rows'] {
  const rows: Sheet['rows'] = [];
  const note = (cells: string[], { lines }: { lines: number }) =>
    void rows.push({ line: linesBefore + lines, cells: cells.map(plainCell) });
  try {
    parse(text, {
      delimiter,
      record_delimiter: '\n',
      ltrim: true,
      relax_quotes: true,
      relax_column_count: true,
      on_record: note,
    });
  } catch (error) {
    if (!(error instanceof CsvError)) throw error;
    throw new FormatError(
      'bad-csv',
      `has a quote that is never closed, after line ${rows.at(-1)?.line ?? linesBefore}. Close it, or double it.`,
    );
  }
  return rows;
}

/** Undoes the two ways in which a cell is kept as text: '=1 and ="007". */
function plainCell(cell: string): string {
  const trimmed = cell.replace(/[\u200b\ufeff]/g, '').trim();
  return (
    /^="(.*)"$/.exec(trimmed)?.[1] ?? (trimmed.startsWith("'") && FORMULA.test(trimmed) ? trimmed.slice(1) : trimmed)
  );
}

function decoded(bytes: Buffer, encoding?: string): string {
  if (bytes.toString('latin1', 0, 4) === 'PK\x03\x04')
    throw new FormatError('not-csv', 'is a workbook, not CSV. Save it as "CSV UTF-8".');
  const unicode = decodeText(bytes);
  const marked = unicodeEncoding(bytes) !== 'utf-8' || bytes[0] === 0xef;
  if (encoding && !marked) {
    if (!iconv.encodingExists(encoding))
      throw new FormatError(
        'bad-encoding',
        `cannot be read as "${String(encoding)}". Name an encoding such as windows-1252.`,
      );
    return iconv.decode(bytes, encoding).replace(/\r+\n|\r/g, '\n');
  }
  // Code pages cannot be told apart by their bytes, and a wrong guess would spoil names in silence.
  const lines = unicode.split('\n');
  const broken = lines.findIndex((line) => line.includes('\ufffd'));
  if (broken < 0) return unicode;
  const cause = `is not UTF-8: line ${broken + 1} reads "${lines[broken]?.replace(/\p{Cc}/gu, ' ').slice(0, 80)}".`;
  throw new FormatError(
    'not-unicode',
    `${cause} Save it as "CSV UTF-8", or name its code page, such as --encoding windows-1252.`,
  );
}
