import {
  createPrivateKey,
  createSecretKey,
  generateKeyPairSync,
  type KeyObject,
  randomBytes,
  randomUUID,
  sign,
} from 'node:crypto';
import { Injectable, type OnModuleInit } from '@nestjs/common';
import { Database, type ServerKey } from '../platform/database/database.ts';
import { Keyring } from '../platform/encryption/keyring.ts';
import { Routines } from '../platform/routines.ts';
import type { KeySet } from '../protocol/api/device-protocol.ts';

const RELOAD_MS = 2000;

interface OrderKey {
  id: string;
  version: number;
  key: KeyObject;
  /** The first part of every JWS that it signs. */
  header: string;
}

/** The Ed25519 keys that sign orders, and the secret behind nonces and device tokens. Replicas share them. */
@Injectable()
export class ServerKeysService implements OnModuleInit {
  tokenSecret!: KeyObject;
  /** Changes whenever the set of order keys does. */
  ids = '';
  private orderKeys: OrderKey[] = [];

  constructor(
    private readonly db: Database,
    private readonly keyring: Keyring,
    routines: Routines,
  ) {
    routines.add('api', "read the server's keys", RELOAD_MS, () => this.reload());
  }

  async onModuleInit(): Promise<void> {
    const token = { id: randomUUID(), purpose: 'token', version: 1, secret: newTokenSecret() };
    if ((await this.db.serverKey.count()) === 0)
      await this.db.serverKey.createMany({
        data: [token, newOrderKey(1)].map((key) => this.toStore(key)),
        skipDuplicates: true,
      });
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

  /** The version of the newest of these keys, if any of them is known. */
  newestAmong(ids: string[] | undefined): number | undefined {
    return ids && this.orderKeys.find(({ id }) => ids.includes(id))?.version;
  }

  areAll(ids: string[]): boolean {
    return ids.length === this.orderKeys.length && this.orderKeys.every(({ id }) => ids.includes(id));
  }

  /**
   * A compact JWS, by the key that the device is known to hold. It is signed on this thread: a trip to the thread pool
   * with jose adds about 11% to the CPU time of a check-in that gets an order, and a revert would wait there behind
   * devices that sign in.
   */
  async sign(claims: object, keyVersion: number): Promise<string> {
    if (keyVersion > this.newestVersion) await this.reload();
    const signer = this.orderKeys.findLast(({ version }) => version >= keyVersion) ?? this.orderKeys[0];
    if (!signer) throw new Error('The server has no order key.');
    const content = `${signer.header}.${encoded(claims)}`;
    return `${content}.${sign(null, Buffer.from(content), signer.key).toString('base64url')}`;
  }

  /** The key as it is written to the database. */
  toStore<Key extends Pick<ServerKey, 'id' | 'secret'>>(key: Key): Key {
    return { ...key, secret: this.keyring.encrypt(key.secret, placeOf(key)) };
  }

  async reload(): Promise<void> {
    const stored = await this.db.serverKey.findMany({ orderBy: { version: 'desc' } });
    const keys = stored.map((key) => ({ ...key, secret: this.keyring.decrypt(key.secret, placeOf(key)) }));
    this.tokenSecret = createSecretKey(keys.find((key) => key.purpose === 'token')?.secret ?? '', 'base64');
    this.orderKeys = keys
      .filter((key) => key.purpose === 'order')
      .map(({ id, version, secret }) => ({
        id,
        version,
        key: createPrivateKey(secret),
        header: encoded({ alg: 'EdDSA', kid: id }),
      }));
    this.ids = this.orderKeys.map(({ id }) => id).join();
  }
}

const encoded = (part: object) => Buffer.from(JSON.stringify(part)).toString('base64url');

const placeOf = ({ id }: Pick<ServerKey, 'id'>) => ({ column: 'server_keys.secret', id }) as const;

export const newTokenSecret = () => randomBytes(32).toString('base64');

export function newOrderKey(version: number): Omit<ServerKey, 'createdAt'> {
  const secret = generateKeyPairSync('ed25519').privateKey.export({ type: 'pkcs8', format: 'pem' }).toString();
  return { id: randomUUID(), purpose: 'order', version, secret };
}
