import { createPublicKey, type KeyObject } from 'node:crypto';
import { compactVerify } from 'jose';
import { sha256Hex } from '../formats/byte-source.ts';
import { attempt, FormatError } from '../formats/format-error.ts';
import { unprocessable } from '../platform/http/problem.ts';

/** The key as it is stored: SPKI PEM with nothing around it, so that equal keys are equal strings. */
export function normalizeDeviceKey(pem: string): string {
  if (pem.includes('PRIVATE KEY'))
    throw new FormatError('private-key', 'is a private key. Send the public key: openssl pkey -pubout.');
  let key: KeyObject;
  try {
    const base64 = /-----BEGIN PUBLIC KEY-----([^-]+)-----END/.exec(pem.replaceAll('\\n', ''))?.[1] ?? pem;
    key = createPublicKey({ key: Buffer.from(base64, 'base64'), format: 'der', type: 'spki' });
  } catch {
    throw new FormatError('bad-key', 'is not a public key in SPKI PEM ("BEGIN PUBLIC KEY").');
  }
  if (algorithmsOf(key).length === 0)
    throw new FormatError('bad-key', 'must be Ed25519, P-256, or RSA of 2048 bits or more.');
  return key.export({ type: 'spki', format: 'pem' }).toString();
}

export function requireDeviceKey(pem: string): string {
  const key = attempt(() => normalizeDeviceKey(pem));
  if (key instanceof FormatError) throw unprocessable(key.code, `publicKey ${key.message}`);
  return key;
}

/** Only the signature is checked. The JWT's dates are not: a board's clock may be anywhere. */
export function isSignedBy(pem: string, jwt: string): Promise<boolean> {
  const key = createPublicKey(pem);
  return compactVerify(jwt, key, { algorithms: algorithmsOf(key) }).then(
    () => true,
    () => false,
  );
}

/** As `openssl pkey -pubout -outform DER | sha256sum` gives it. */
export const keyFingerprint = (pem: string | null) =>
  pem === null ? null : sha256Hex(Buffer.from(pem.replace(/-----[^-]+-----/g, ''), 'base64'));

function algorithmsOf({ asymmetricKeyType: type, asymmetricKeyDetails: details }: KeyObject): string[] {
  if (type === 'ed25519') return ['EdDSA', 'Ed25519'];
  if (type === 'ec' && details?.namedCurve === 'prime256v1') return ['ES256'];
  return type === 'rsa' && (details?.modulusLength ?? 0) >= 2048 ? ['RS256', 'PS256'] : [];
}
