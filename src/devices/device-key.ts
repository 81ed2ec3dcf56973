import { constants, createPublicKey, type KeyObject, type SigningOptions, verify } from 'node:crypto';
import { decodeProtectedHeader } from 'jose';
import { sha256Hex } from '../formats/byte-source.ts';
import { attempt, FormatError } from '../formats/format-error.ts';
import { unprocessable } from '../platform/http/problem.ts';

/** What each JWS algorithm means to OpenSSL (RFC 7518, section 3). */
const ALGORITHMS = {
  EdDSA: { digest: null, options: {} },
  Ed25519: { digest: null, options: {} },
  ES256: { digest: 'sha256', options: { dsaEncoding: 'ieee-p1363' } },
  RS256: { digest: 'sha256', options: {} },
  PS256: { digest: 'sha256', options: { padding: constants.RSA_PKCS1_PSS_PADDING, saltLength: 32 } },
} satisfies Record<string, { digest: string | null; options: SigningOptions }>;

const COMPACT_JWS = /^([\w=-]+\.[\w=-]+)\.([\w=\s-]+)$/;

/** In SPKI, the raw key follows a header that is the same for every key of its curve. */
const ED25519_HEADER = Buffer.from('302a300506032b6570032100', 'hex');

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

/**
 * Only the signature is checked. The JWT's dates are not: a board's clock may be anywhere.
 * jose imports each key into WebCrypto first, which adds about 13% to the CPU time of a sign-in.
 */
export async function isSignedBy(pem: string, jwt: string): Promise<boolean> {
  const key = storedKey(pem);
  const named = algorithmIn(jwt);
  const algorithm = algorithmsOf(key).find((allowed) => allowed === named);
  const [, content, signature] = COMPACT_JWS.exec(jwt) ?? [];
  if (!algorithm || !content || !signature) return false;
  const { digest, options } = ALGORITHMS[algorithm];
  return new Promise((resolve) => {
    const done = (error: Error | null, holds: boolean) => resolve(!error && holds);
    verify(digest, Buffer.from(content), { key, ...options }, Buffer.from(signature, 'base64url'), done);
  });
}

/** A header that names a critical extension is refused, as none is understood here. */
function algorithmIn(jwt: string): string | undefined {
  try {
    const { alg, crit } = decodeProtectedHeader(jwt);
    return crit === undefined ? alg : undefined;
  } catch {
    return undefined;
  }
}

/** OpenSSL 3 takes longer to decode a PEM than to check a signature, so the usual kind of key goes in raw. */
function storedKey(pem: string): KeyObject {
  const der = derOf(pem);
  if (!ED25519_HEADER.equals(der.subarray(0, ED25519_HEADER.length))) return createPublicKey(pem);
  const x = der.toString('base64url', ED25519_HEADER.length);
  return createPublicKey({ key: { kty: 'OKP', crv: 'Ed25519', x }, format: 'jwk' });
}

const derOf = (pem: string) => Buffer.from(pem.replace(/-----[^-]+-----/g, ''), 'base64');

/** As `openssl pkey -pubout -outform DER | sha256sum` gives it. */
export const keyFingerprint = (pem: string | null) => (pem === null ? null : sha256Hex(derOf(pem)));

function algorithmsOf({
  asymmetricKeyType: type,
  asymmetricKeyDetails: details,
}: KeyObject): (keyof typeof ALGORITHMS)[] {
  if (type === 'ed25519') return ['EdDSA', 'Ed25519'];
  if (type === 'ec' && details?.namedCurve === 'prime256v1') return ['ES256'];
  return type === 'rsa' && (details?.modulusLength ?? 0) >= 2048 ? ['RS256', 'PS256'] : [];
}
