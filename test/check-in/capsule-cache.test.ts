import { randomBytes } from 'node:crypto';
import { Readable } from 'node:stream';
import { expect, test } from '@jest/globals';
import { CapsuleCache, partOf, SLICE } from '../../src/check-in/capsule-cache.ts';
import { sha256Hex } from '../../src/formats/byte-source.ts';

const MIB = 1024 * 1024;

function givenStore() {
  const store = { files: new Map(), bytesRead: 0 };
  const cache = new CapsuleCache({
    async read({ sha256 }, range) {
      const bytes = partOf(store.files.get(sha256), range);
      store.bytesRead += bytes.length;
      return Readable.from([bytes]);
    },
  });
  const add = (size) => {
    const bytes = Buffer.alloc(size, randomBytes(251));
    const sha256 = sha256Hex(bytes);
    store.files.set(sha256, bytes);
    return { bytes, sha256, open: (range) => cache.read({ tenantId: 'tenant', sha256 }, size, range) };
  };
  return { store, add };
}

const slicesOf = (content) =>
  Buffer.isBuffer(content)
    ? [content]
    : new Promise((resolve, reject) => {
        const slices = [];
        content.on('data', (slice) => slices.push(slice));
        content.on('end', () => resolve(slices)).on('error', reject);
      });

test.each([100, SLICE + 1, 17 * MIB + 1])('downloads of %i bytes share one copy, a slice at a time', async (size) => {
  const { store, add } = givenStore();
  const { bytes, open } = add(size);
  const middle = { start: Math.floor(size / 5), end: size - 2 };
  for (const range of [undefined, middle, { start: size - 1, end: size - 1 }]) {
    const slices = await slicesOf(await open(range));
    expect(Math.max(...slices.map(({ length }) => length))).toBeLessThanOrEqual(SLICE);
    expect(Buffer.concat(slices).equals(partOf(bytes, range))).toBe(true);
  }
  expect(store.bytesRead).toBe(size);
});

test('a file that a slow download still holds is not read again after its eviction', async () => {
  const { store, add } = givenStore();
  const [first, ...others] = Array.from({ length: 5 }, () => add(16 * MIB));
  const slow = await first.open();
  for (const { open } of others) await open();
  expect(Buffer.concat(await slicesOf(await first.open())).equals(first.bytes)).toBe(true);
  expect(store.bytesRead).toBe(5 * 16 * MIB);
  slow.destroy();
});

test('the download of a large file that the store has cut short fails, and does not end early', async () => {
  const { store, add } = givenStore();
  const { bytes, sha256, open } = add(17 * MIB);
  store.files.set(sha256, bytes.subarray(0, 9 * MIB));
  await expect(slicesOf(await open())).rejects.toThrow('does not match its hash');
});
