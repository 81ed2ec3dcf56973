import { FormatError } from './format-error.ts';

export const GUID_SIZE = 16;

const GUID_TEXT = /^[0-9a-f]{8}(-[0-9a-f]{4}){3}-[0-9a-f]{12}$/;

/** The canonical lower-case form of a GUID typed in any case, with or without braces. */
export function parseGuid(text: string): string {
  if (GUID_TEXT.test(text)) return text;
  const guid = text
    .trim()
    .replace(/^\{(.*)\}$/, '$1')
    .toLowerCase();
  if (!GUID_TEXT.test(guid)) {
    throw new FormatError('bad-guid', `"${text}" is not a GUID such as 801e759c-1f6d-4af5-9d1c-e3116dbc2aa4.`);
  }
  return guid;
}

/** Where the two digits of each stored byte go in the text. */
const PLACES = [6, 4, 2, 0, 11, 9, 16, 14, 19, 21, 24, 26, 28, 30, 32, 34];
const DIGITS = '0123456789abcdef';
const spelling = Buffer.from('00000000-0000-0000-0000-000000000000');

/** The metadata in each report has several, so this allocates nothing but its result. */
export function readGuid(bytes: Buffer, offset = 0): string {
  PLACES.forEach((place, index) => {
    const byte = bytes[offset + index] ?? 0;
    spelling[place] = DIGITS.charCodeAt(byte >> 4);
    spelling[place + 1] = DIGITS.charCodeAt(byte & 15);
  });
  return spelling.toString('latin1');
}

/** UEFI stores the first three fields little-endian. */
export function guidBytes(guid: string): Buffer {
  return swapFields(Buffer.from(guid.replaceAll('-', ''), 'hex'));
}

/** What a GUID reads back as when it was stored big-endian, as mkfwumdata does without -g. */
export function byteSwapped(guid: string): string {
  return readGuid(swapFields(guidBytes(guid)));
}

function swapFields(bytes: Buffer): Buffer {
  bytes.subarray(0, 4).reverse();
  bytes.subarray(4, 6).reverse();
  bytes.subarray(6, 8).reverse();
  return bytes;
}
