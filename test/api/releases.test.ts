import { readdirSync } from 'node:fs';
import { join } from 'node:path';
import { describe, expect, test } from '@jest/globals';
import { api } from '../../src/protocol/api/index.ts';
import { capsule, RECORDED } from '../support/fixtures.ts';
import { refusal } from '../support/server.ts';
import { useServer } from '../support/stage.ts';

const stage = useServer();
const capsules = (...names) => names.map(capsule);

const storedFiles = () =>
  readdirSync(stage.server.env.TWINBANK_DATA_DIR, { recursive: true, withFileTypes: true })
    .filter((entry) => entry.isFile())
    .map((entry) => join(entry.parentPath, entry.name))
    .sort();

describe('an upload is refused with the file and the cause, and leaves nothing behind', () => {
  test.each([
    [['a-img1-trial', 'tampered-payload'], /^tampered-payload.cap does not match its signature/],
    [['untrusted-signer', 'a-img2-trial'], /^untrusted-signer.cap has an untrusted signer/],
    [['t2023-unsigned', 'a-img2-trial'], /^t2023-unsigned.cap is unsigned/],
    [['truncated-payload', 'a-img2-trial'], /^truncated-payload.cap is truncated: it has 2739 of 2839 bytes/],
    [['empty-file', 'a-img2-trial'], /^empty-file.cap is an empty file/],
    [['unknown-type', 'a-img2-trial'], /^unknown-type.cap has image type/],
    [['index-0', 'a-img2-trial'], /^index-0.cap has image index 0; this model expects 1. Pass --index 1.$/],
    [['a-img1-trial'], /is missing image 2/],
    [
      ['a-img1-trial', 'b-img1-trial', 'a-img2-trial'],
      /image 1 .* more than once, in a-img1-trial.cap and b-img1-trial.cap/,
    ],
    [['a-img1-permanent', 'a-img2-trial'], /^a-img1-permanent.cap has no trial flag/],
    [['a-img1-trial', 'a-img2-trial', 'revert'], /^revert.cap is a revert capsule/],
  ])('%j', async (names, detail) => {
    const { model, upload } = await stage.givenModel();
    const before = storedFiles();
    expect(await refusal(upload('1.0', capsules(...names)))).toMatchObject({
      status: 422,
      detail: expect.stringMatching(detail),
    });
    expect(storedFiles()).toEqual(before);
    expect(await stage.server.client.all(api.releases.list, { query: { model } })).toEqual([]);
  });
});

test('the same upload again is harmless, in any order and all at once; other files are refused', async () => {
  const { upload } = await stage.givenModel();
  const [first, second] = await Promise.all([upload('1.0'), upload('1.0', RECORDED.a.files.toReversed())]);
  expect(second).toEqual(first);
  expect(first.files.map(({ images }) => images[0].payloadSha256)).toEqual(RECORDED.a.payloadHashes);
  const before = storedFiles();
  expect(await refusal(upload('1.0', RECORDED.b.files))).toMatchObject({ status: 409, code: 'immutable' });
  expect(storedFiles()).toEqual(before);
});

test('a release with no trial is taken on request, and is marked', async () => {
  const { upload } = await stage.givenModel();
  const allow = { allowNoTrial: true };
  expect(await upload('1.0', capsules('a-img1-permanent', 'a-img2-permanent'), allow)).toMatchObject({ trial: false });
  expect((await refusal(upload('1.1', capsules('a-img1-permanent', 'a-img2-trial'), allow))).detail).toMatch(
    /mixes capsules/,
  );
});

test('a model may allow unsigned capsules, but never altered ones', async () => {
  const { upload } = await stage.givenModel({ allowUnsigned: true });
  expect((await upload('1.0', capsules('t2023-unsigned', 'a-img2-trial'))).warnings[0]).toMatch(/is unsigned/);
  expect((await refusal(upload('1.1', capsules('t2023-unsigned', 'tampered-payload')))).status).toBe(422);
});

test('an image that is larger than its partition is refused', async () => {
  const { upload } = await stage.givenModel({ maxImageBytes: 4096 });
  expect((await refusal(upload('1.0', capsules('signed-rsa4096-large', 'a-img2-trial')))).detail).toMatch(
    /8192 bytes.*hold 4096/,
  );
});

test('names stay text, and lists come in pages', async () => {
  const { model, upload } = await stage.givenModel();
  const versions = ["1.0'; DROP TABLE releases; --", '../ü 2/%', '<b>3</b>'];
  for (const version of versions) await upload(version, RECORDED.a.files);
  const first = await stage.server.call(api.releases.list, { query: { model, limit: 2 } });
  const second = await stage.server.call(api.releases.list, { query: { model, limit: 2, cursor: first.nextCursor } });
  expect([...first.items, ...second.items].map(({ version }) => version)).toEqual(versions.toReversed());
  expect(second.nextCursor).toBeNull();
  expect(await stage.server.call(api.releases.get, { params: { model, version: versions[1] } })).toMatchObject({
    version: versions[1],
  });
  expect(await refusal(stage.server.call(api.releases.list, { query: { cursor: 'nonsense' } }))).toMatchObject({
    code: 'bad-cursor',
  });
});
