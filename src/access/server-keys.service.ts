import { createPrivateKey, generateKeyPairSync, type KeyObject, randomBytes, randomUUID } from 'node:crypto';
import { Injectable, type OnModuleInit } from '@nestjs/common';
import { SignJWT } from 'jose';
import { Database, type ServerKey } from '../platform/database/database.ts';
import type { KeySet } from '../protocol/api/device-protocol.ts';

interface OrderKey {
  id: string;
  version: number;
  key: KeyObject;
}

/** The Ed25519 keys that sign orders, and the secret behind nonces and device tokens. Replicas share them. */
@Injectable()
export class ServerKeysService implements OnModuleInit {
  tokenSecret = Buffer.alloc(0);
  private orderKeys: OrderKey[] = [];

  constructor(private readonly db: Database) {}

  async onModuleInit(): Promise<void> {
    const token = { id: randomUUID(), purpose: 'token', version: 1, secret: randomBytes(32).toString('base64') };
    await this.db.serverKey.createMany({ data: [token, newOrderKey(1)], skipDuplicates: true });
    await this.reload();
  }

  get newestVersion(): number {
    return this.orderKeys[0]?.version ?? 0;
  }

  get keySet(): KeySet {
    const keys = this.orderKeys.map(({ id, key }) => {
      const { kty = '', crv = '', x = '' } = key.export({ format: 'jwk' });
      return { kty, crv, x, kid: id, alg: 'EdDSA', use: 'sig' };
    });
    return { keys };
  }

  /** Signs with the key that the device is known to hold. */
  async sign(claims: object, keyVersion: number): Promise<string> {
    if (keyVersion > this.newestVersion) await this.reload();
    const signer = this.orderKeys.find(({ version }) => version === keyVersion) ?? this.orderKeys[0];
    if (!signer) throw new Error('The server has no order key.');
    return new SignJWT({ ...claims }).setProtectedHeader({ alg: 'EdDSA', kid: signer.id }).sign(signer.key);
  }

  private async reload(): Promise<void> {
    const keys = await this.db.serverKey.findMany({ orderBy: { version: 'desc' } });
    this.tokenSecret = Buffer.from(keys.find((key) => key.purpose === 'token')?.secret ?? '', 'base64');
    this.orderKeys = keys
      .filter((key) => key.purpose === 'order')
      .map(({ id, version, secret }) => ({ id, version, key: createPrivateKey(secret) }));
  }
}

function newOrderKey(version: number): Omit<ServerKey, 'createdAt'> {
  const secret = generateKeyPairSync('ed25519').privateKey.export({ type: 'pkcs8', format: 'pem' }).toString();
  return { id: randomUUID(), purpose: 'order', version, secret };
}
