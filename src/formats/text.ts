/** Decodes a text file by its byte-order mark, or by its zero bytes where UTF-16 has no mark, with `\n` line ends. */
export function decodeText(bytes: Buffer): string {
  return new TextDecoder(unicodeEncoding(bytes)).decode(bytes).replace(/\r+\n|\r/g, '\n');
}

export function unicodeEncoding(bytes: Buffer): 'utf-8' | 'utf-16le' | 'utf-16be' {
  const [first, second] = bytes;
  if ((first === 0xff && second === 0xfe) || (first !== 0 && second === 0)) return 'utf-16le';
  if ((first === 0xfe && second === 0xff) || (first === 0 && second !== 0)) return 'utf-16be';
  return 'utf-8';
}

/** Never cuts a character in two. */
export const shortened = (text: string, most: number) =>
  text.length > most ? `${text.slice(0, most - 1).replace(/\p{Cs}$/u, '')}…` : text;

/** Devices and files choose some of what is printed or saved, so none of it may steer a terminal. */
export const plain = (text: string) => text.replace(/[^\P{Cc}\n\t]|[\u202a-\u202e\u2066-\u2069]/gu, '\ufffd');

const LOG_LINES = 40;

export const endOfLog = (log: string) => log.trimEnd().split('\n').slice(-LOG_LINES).join('\n');

/** "a, b, c, d, e and 12 more". */
export function someOf(names: string[], count = names.length, most = 5): string {
  const named = names.slice(0, most);
  return named.join(', ') + (count > named.length ? ` and ${count - named.length} more` : '');
}

/** "1 bank", "2 banks". */
export function counted(count: number, noun: string): string {
  return `${count} ${noun}${count === 1 ? '' : 's'}`;
}

export function hex(value: number | bigint): string {
  return `0x${value.toString(16)}`;
}
