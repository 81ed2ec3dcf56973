import { Injectable } from '@nestjs/common';
import { decodeJwt } from 'jose';
import { z } from 'zod';
import { DeviceTokensService, NONCE_SECONDS, TOKEN_SECONDS } from '../access/device-tokens.service.ts';
import { Clock, secondsAfter } from '../platform/clock.ts';
import { Database, type Device } from '../platform/database/database.ts';
import { forbidden, unauthorized } from '../platform/http/problem.ts';
import type { DeviceCredential } from '../platform/http/route.ts';
import type { deviceProtocol } from '../protocol/api/device-protocol.ts';
import type { Answer } from '../protocol/api/endpoint.ts';
import { id } from '../protocol/fields.ts';
import { isSignedBy } from './device-key.ts';

const claimsSchema = z.object({ sub: id, nonce: z.string() });

type Standing = Pick<Device, 'status' | 'keyGeneration'>;

/** Refuses a device that is gone, shut out or not yet let in, and a token from before its key changed. */
export function requireAdmitted<Row extends Standing>(
  device: Row | null | undefined,
  credential?: DeviceCredential,
): Row {
  if (!device) throw unauthorized('The device is not known here. Enroll again.', 'unknown-device');
  if (device.status === 'revoked') throw forbidden('revoked', 'The device has been revoked.');
  if (device.status === 'pending')
    throw forbidden('awaiting-approval', 'The device awaits approval: twinbank device approve.');
  if (credential && credential.keyGeneration !== device.keyGeneration)
    throw unauthorized('The device token is out of date. Get a new one.');
  return device;
}

/** Proof that a device holds its key. */
@Injectable()
export class IdentityService {
  constructor(
    private readonly db: Database,
    private readonly clock: Clock,
    private readonly tokens: DeviceTokensService,
  ) {}

  /** Anyone gets one, at no cost to the database: it is of use only with the device's key. */
  challenge(deviceId: string): { nonce: string } {
    return { nonce: this.tokens.issueNonce(deviceId) };
  }

  async token(assertion: string): Answer<typeof deviceProtocol.token> {
    const { id: deviceId, keyGeneration } = await this.prove(assertion);
    return { accessToken: this.tokens.issueToken({ deviceId, keyGeneration }), expiresIn: TOKEN_SECONDS };
  }

  private async prove(assertion: string): Promise<Device> {
    const { sub, nonce } = claimsOf(assertion);
    if (!this.tokens.isNonceOf(sub, nonce))
      throw unauthorized("The nonce is not this device's, or has expired. Ask for a new one.");
    const device = await this.db.device.findUnique({ where: { id: sub } });
    if (device && !(device.publicKey && (await isSignedBy(device.publicKey, assertion)))) {
      throw unauthorized("The assertion is not signed by this device's key.");
    }
    const admitted = requireAdmitted(device);
    const data = [{ nonce, expiresAt: secondsAfter(this.clock.now(), 2 * NONCE_SECONDS) }];
    const { count } = await this.db.usedNonce.createMany({ data, skipDuplicates: true });
    if (count === 0) throw unauthorized('The nonce has been used. Ask for a new one.');
    return admitted;
  }
}

function claimsOf(assertion: string): z.infer<typeof claimsSchema> {
  try {
    return claimsSchema.parse(decodeJwt(assertion));
  } catch {
    throw unauthorized('The assertion is not a JWT with "sub" (the device id) and "nonce".');
  }
}
