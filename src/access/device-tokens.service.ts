import { createHmac, randomUUID, timingSafeEqual } from 'node:crypto';
import { Injectable } from '@nestjs/common';
import { Clock } from '../platform/clock.ts';
import { unauthorized } from '../platform/http/problem.ts';
import type { DeviceCredential } from '../platform/http/route.ts';
import { ServerKeysService } from './server-keys.service.ts';

export const TOKEN_SECONDS = 24 * 3600;
export const NONCE_SECONDS = 300;

/** The last group of a UUID is all random, and Node draws UUIDs in batches. */
const NONCE_DIGITS = 12;

/** The kind, the expiry and two fields, and then the code of all that. */
const SEALED = /^((\w+)\.(\d+)\.([^.]+)\.([^.]+))\.([^.]+)$/;

type Fields = [deviceId: string, detail: string];

/**
 * Access tokens and nonces. Both are opaque to devices, and are checked with one synchronous HMAC: no lookup, and
 * no cache that a large fleet would outgrow. Revocation goes by the device's row, which every request reads.
 */
@Injectable()
export class DeviceTokensService {
  constructor(
    private readonly keys: ServerKeysService,
    private readonly clock: Clock,
  ) {}

  issueToken({ deviceId, keyGeneration }: DeviceCredential): string {
    return this.seal('tbd', TOKEN_SECONDS, [deviceId, String(keyGeneration)]);
  }

  authenticate(token: string): DeviceCredential {
    const [deviceId, keyGeneration] = this.open('tbd', token) ?? [];
    if (!deviceId) throw unauthorized('The device token is not valid, or has expired. Get a new one.');
    return { deviceId, keyGeneration: Number(keyGeneration) };
  }

  issueNonce(deviceId: string): string {
    return this.seal('tbn', NONCE_SECONDS, [deviceId, randomUUID().slice(-NONCE_DIGITS)]);
  }

  isNonceOf(deviceId: string, nonce: string): boolean {
    return this.open('tbn', nonce)?.[0] === deviceId;
  }

  private seal(kind: string, seconds: number, fields: Fields): string {
    const content = [kind, this.clock.now().getTime() + seconds * 1000, ...fields].join('.');
    return `${content}.${this.codeOf(content)}`;
  }

  private open(kind: string, sealed: string): Fields | null {
    const [, content = '', actualKind, expiresAt, deviceId = '', detail = '', code = ''] = SEALED.exec(sealed) ?? [];
    const [given, expected] = [Buffer.from(code), Buffer.from(this.codeOf(content))];
    if (actualKind !== kind || given.length !== expected.length || !timingSafeEqual(given, expected)) return null;
    return Number(expiresAt) > this.clock.now().getTime() ? [deviceId, detail] : null;
  }

  private codeOf(content: string): string {
    return createHmac('sha256', this.keys.tokenSecret).update(content).digest('base64url');
  }
}
