import { FormatError } from './format-error.ts';

export const GUID_SIZE = 16;

const GUID_TEXT = /^[0-9a-f]{8}(-[0-9a-f]{4}){3}-[0-9a-f]{12}$/;

/** The canonical lower-case form of a GUID typed in any case, with or without braces. */
export function parseGuid(text: string): string {
  const guid = text
    .trim()
    .replace(/^\{(.*)\}$/, '$1')
    .toLowerCase();
  if (!GUID_TEXT.test(guid)) {
    throw new FormatError('bad-guid', `"${text}" is not a GUID such as 801e759c-1f6d-4af5-9d1c-e3116dbc2aa4.`);
  }
  return guid;
}

export function readGuid(bytes: Buffer, offset = 0): string {
  const hex = swapFields(Buffer.from(bytes.subarray(offset, offset + GUID_SIZE))).toString('hex');
  return `${hex.slice(0, 8)}-${hex.slice(8, 12)}-${hex.slice(12, 16)}-${hex.slice(16, 20)}-${hex.slice(20)}`;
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
