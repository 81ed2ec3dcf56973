import { Readable } from 'node:stream';
import { StreamableFile } from '@nestjs/common';
import { CSV_BYTE_ORDER_MARK, csvLines } from '../../formats/csv.ts';

/** Streams batches of rows as a download. The byte-order mark is what tells Excel that it is UTF-8. */
export function csvFile(name: string, headings: string[], batches: AsyncIterable<string[][]>): StreamableFile {
  async function* text() {
    yield CSV_BYTE_ORDER_MARK + csvLines([headings]);
    for await (const rows of batches) yield csvLines(rows);
  }
  return new StreamableFile(Readable.from(text()), {
    type: 'text/csv; charset=utf-8',
    disposition: `attachment; filename="${name}"`,
  });
}
