import { createHmac, createSecretKey, randomBytes } from 'node:crypto';
import { expect, test } from '@jest/globals';
import { Hmac } from '../../src/access/hmac.ts';

test.each([1, 32, 64, 65, 200])("with a key of %i bytes, it gives what OpenSSL's HMAC gives", (bytes) => {
  const key = createSecretKey(randomBytes(bytes));
  const hmac = new Hmac(key);
  for (const message of ['', 'a', 'x'.repeat(1000), 'tbd.1', 'tbd.2', 'é€😀'])
    expect(hmac.of(message)).toBe(createHmac('sha256', key).update(message).digest('base64url'));
});

test('only the whole code verifies', () => {
  const hmac = new Hmac(createSecretKey(randomBytes(32)));
  const code = hmac.of('message');
  const given = [code, '', code.slice(0, -1), `${code}A`, `!${code.slice(1)}`, hmac.of('massage')];
  expect(given.filter((each) => hmac.verifies('message', each))).toEqual([code]);
});
