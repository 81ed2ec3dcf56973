import { hash, type KeyObject } from 'node:crypto';

const BLOCK_BYTES = 64;
const DIGEST_BYTES = 32;

/**
 * HMAC-SHA-256 as RFC 2104 defines it, from two one-shot hashes. `createHmac` sets up an OpenSSL context and a stream
 * for each message, which was a tenth of the cost of an idle check-in.
 */
export class Hmac {
  private inner: Buffer;
  private readonly outer: Buffer;

  constructor(readonly key: KeyObject) {
    const secret = key.export();
    const block = Buffer.alloc(BLOCK_BYTES);
    block.set(secret.length > BLOCK_BYTES ? hash('sha256', secret, 'buffer') : secret);
    this.inner = Buffer.from(block.map((byte) => byte ^ 0x36));
    this.outer = Buffer.concat([block.map((byte) => byte ^ 0x5c)], BLOCK_BYTES + DIGEST_BYTES);
  }

  /** In base64url. */
  of(message: string): string {
    const length = BLOCK_BYTES + Buffer.byteLength(message);
    // Tokens all have much the same length, so the buffer is seldom replaced.
    if (this.inner.length !== length) this.inner = Buffer.concat([this.inner.subarray(0, BLOCK_BYTES)], length);
    this.inner.write(message, BLOCK_BYTES);
    this.outer.write(hash('sha256', this.inner, 'binary'), BLOCK_BYTES, 'binary');
    return hash('sha256', this.outer, 'base64url');
  }

  /** It takes as long wherever the first wrong character is. */
  verifies(message: string, given: string): boolean {
    const expected = this.of(message);
    let difference = expected.length ^ given.length;
    for (let at = 0; at < expected.length; at++) difference |= expected.charCodeAt(at) ^ given.charCodeAt(at);
    return difference === 0;
  }
}
