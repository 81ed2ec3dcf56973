import type { Report } from '../protocol/report.ts';

/** Each value begins with its type, so that no two reports give the same words. */
const TYPE = { null: 1, true: 2, false: 3, number: 4, string: 5, array: 6, object: 7, end: 8 } as const;

/**
 * Stands for all of a report but what differs every time. `context` is whatever else the answer depends on.
 *
 * It has 64 bits and is not cryptographic: it is only ever compared with the same device's last one, and a device
 * that forges a match gains no more than by sending that report again.
 */
export function digestOf(report: Report, context: string): string {
  const digest = new Digest();
  digest.text(context);
  digest.value(report.health.checks);
  for (const field in report) {
    if (field !== 'nonce' && field !== 'uptimeSeconds' && field !== 'health')
      digest.field(field, report[field as keyof Report]);
  }
  return digest.toString();
}

/** Two lanes of multiply and shift. It reads values in place, as writing them out as JSON costs more than hashing. */
class Digest {
  // Fields would hold numbers of 32 bits on the heap.
  private readonly lanes = new Int32Array(2);

  field(name: string, value: unknown): void {
    if (value === undefined) return;
    this.text(name);
    this.value(value);
  }

  value(value: unknown): void {
    if (typeof value === 'string') return this.text(value);
    if (typeof value === 'number') return this.text(String(value), TYPE.number);
    if (typeof value === 'boolean') return this.word(value ? TYPE.true : TYPE.false);
    if (value === null || value === undefined) return this.word(TYPE.null);
    this.word(Array.isArray(value) ? TYPE.array : TYPE.object);
    if (Array.isArray(value)) for (const item of value) this.value(item);
    else for (const name in value) this.field(name, (value as Record<string, unknown>)[name]);
    this.word(TYPE.end);
  }

  text(text: string, type: number = TYPE.string): void {
    const { length } = text;
    this.word((length << 4) | type);
    let a = this.lanes[0] ?? 0;
    let b = this.lanes[1] ?? 0;
    for (let at = 1; at < length; at += 2) {
      const word = text.charCodeAt(at - 1) | (text.charCodeAt(at) << 16);
      a = stirred(a, word, FIRST);
      b = stirred(b, word, SECOND);
    }
    this.lanes[0] = a;
    this.lanes[1] = b;
    if (length % 2 === 1) this.word(text.charCodeAt(length - 1));
  }

  toString(): string {
    return `${this.lanes[0]},${this.lanes[1]}`;
  }

  private word(word: number): void {
    this.lanes[0] = stirred(this.lanes[0] ?? 0, word, FIRST);
    this.lanes[1] = stirred(this.lanes[1] ?? 0, word, SECOND);
  }
}

const FIRST = 0x2c1b3c6d;
const SECOND = 0x297a2d39;

/** Every step can be undone, so reports that differ in one word never match. */
function stirred(lane: number, word: number, factor: number): number {
  const once = Math.imul(lane ^ word, factor);
  const twice = Math.imul(once ^ (once >>> 15), factor);
  return twice ^ (twice >>> 13);
}
