import type { Server } from 'node:net';
import { Injectable, type OnModuleInit } from '@nestjs/common';
import { HttpAdapterHost } from '@nestjs/core';
import { decodeJwt } from 'jose';
import { z } from 'zod';
import { DeviceTokensService, NONCE_SECONDS, TOKEN_SECONDS } from '../access/device-tokens.service.ts';
import { Clock, secondsAfter } from '../platform/clock.ts';
import { Database, type Device } from '../platform/database/database.ts';
import { forbidden, unauthorized, unavailable } from '../platform/http/problem.ts';
import type { DeviceCredential } from '../platform/http/route.ts';
import { Settings } from '../platform/settings.ts';
import type { deviceProtocol } from '../protocol/api/device-protocol.ts';
import type { Answer } from '../protocol/api/endpoint.ts';
import { id } from '../protocol/fields.ts';
import { isSignedBy, keyFingerprint, requireDeviceKey } from './device-key.ts';
import { SignInQueue } from './sign-in-queue.ts';
import { type Identity, SignInStore } from './sign-in-store.ts';

const claimsSchema = z.object({ sub: id, nonce: z.string(), publicKey: z.string().optional() });

/** Enough to keep the thread pool busy while the nonces of the others are committed. */
const SIGN_INS_AT_ONCE = 64;

/** How many may wait, as multiples of TWINBANK_MAX_CHECK_INS. A sign-in that waits costs only its memory. */
const MOST_WAITING = { ordinary: 8, urgent: 10 };

/** The wait is spread, so that those who were refused together do not come back together. */
const overloaded = () =>
  unavailable('Too many devices are signing in. Try again later.', Math.ceil(2 + 18 * Math.random()));

type Standing = Pick<Device, 'status' | 'keyGeneration'>;

export const unknownDevice = () => unauthorized('The device is not known here. Enroll again.', 'unknown-device');

/** Refuses a device that is gone, shut out or not yet let in, and a token from before its key changed. */
export function requireAdmitted<Row extends Standing>(
  device: Row | null | undefined,
  credential?: DeviceCredential,
): Row {
  if (!device) throw unknownDevice();
  if (device.status === 'revoked') throw forbidden('revoked', 'The device has been revoked.');
  if (device.status === 'pending')
    throw forbidden('awaiting-approval', 'The device awaits approval: twinbank device approve.');
  if (credential && credential.keyGeneration !== device.keyGeneration)
    throw unauthorized('The device token is out of date. Get a new one.');
  return device;
}

/** Proof that a device holds its key. */
@Injectable()
export class IdentityService implements OnModuleInit {
  private readonly queue = new SignInQueue(SIGN_INS_AT_ONCE);
  private underWay = 0;

  constructor(
    private readonly db: Database,
    private readonly clock: Clock,
    private readonly tokens: DeviceTokensService,
    private readonly store: SignInStore,
    private readonly settings: Settings,
    private readonly http: HttpAdapterHost,
  ) {}

  onModuleInit(): void {
    (this.http.httpAdapter.getHttpServer() as Server).on('connection', () => this.queue.noteConnection());
  }

  /** Anyone gets one, at no cost to the database: it is of use only with the device's key. */
  challenge(deviceId: string): { nonce: string } {
    return { nonce: this.tokens.issueNonce(deviceId) };
  }

  async token(assertion: string): Answer<typeof deviceProtocol.token> {
    const { id: deviceId, keyGeneration } = await this.prove(assertion);
    return { accessToken: this.tokens.issueToken({ deviceId, keyGeneration }), expiresIn: TOKEN_SECONDS };
  }

  /** An access token is not enough: whoever stole one could otherwise take the device over for good. */
  async rotateKey(assertion: string, proof: string): Answer<typeof deviceProtocol.rotateKey> {
    const { id: deviceId, tenantId, keyGeneration } = await this.prove(assertion);
    const publicKey = requireDeviceKey(claimsOf(assertion).publicKey ?? '');
    if ((await this.prove(proof, publicKey)).id !== deviceId) throw unauthorized('The proof is for another device.');
    await this.db.$transaction(async (tx) => {
      const { count } = await tx.device.updateMany({
        where: { id: deviceId, keyGeneration },
        data: { publicKey, keyGeneration: { increment: 1 } },
      });
      if (count === 0) throw unauthorized("The device's key has changed meanwhile.");
      const message = `It has changed its key to ${keyFingerprint(publicKey)}.`;
      await tx.event.create({
        data: { tenantId, deviceId, type: 'device.key-rotated', message, at: this.clock.now() },
      });
    });
    return { deviceId };
  }

  private async prove(assertion: string, newKey?: string): Promise<Identity> {
    const { sub, nonce } = claimsOf(assertion);
    if (!this.tokens.isNonceOf(sub, nonce))
      throw unauthorized("The nonce is not this device's, or has expired. Ask for a new one.");
    const load = (++this.underWay - SIGN_INS_AT_ONCE) / this.settings.env.TWINBANK_MAX_CHECK_INS;
    try {
      if (load > MOST_WAITING.urgent) throw overloaded();
      const device = await this.store.identityOf(sub);
      if (!device) throw unknownDevice();
      if (load > MOST_WAITING.ordinary && !device.urgent) throw overloaded();
      return await this.queue.run(device.urgent, () => this.verify(device, assertion, nonce, newKey));
    } finally {
      this.underWay--;
    }
  }

  private async verify(device: Identity, assertion: string, nonce: string, newKey?: string): Promise<Identity> {
    if (!(device.publicKey && (await isSignedBy(newKey ?? device.publicKey, assertion)))) {
      throw unauthorized("The assertion is not signed by this device's key.");
    }
    const admitted = requireAdmitted(device);
    if (!(await this.store.use(nonce, secondsAfter(this.clock.now(), 2 * NONCE_SECONDS))))
      throw unauthorized('The nonce has been used. Ask for a new one.');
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
