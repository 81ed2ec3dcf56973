import { generateKeyPairSync, randomUUID } from 'node:crypto';
import { SignJWT } from 'jose';
import { Client } from '../../src/protocol/api/client.ts';
import { deviceProtocol } from '../../src/protocol/api/device-protocol.ts';
import { Board } from '../../src/simulator/board/board.ts';
import { DEFAULT_SPEC } from '../../src/simulator/board/spec.ts';
import { factoryStorage } from '../../src/simulator/board/storage.ts';
import { IMAGE_TYPES } from './fixtures.ts';

const KEY_TYPES = {
  EdDSA: ['ed25519'],
  ES256: ['ec', { namedCurve: 'P-256' }],
  RS256: ['rsa', { modulusLength: 2048 }],
};

/** A device that takes each step of the protocol only when it is told to. */
export class ManualDevice {
  constructor(url, enrollmentToken, { alg = 'EdDSA', serial = randomUUID() } = {}) {
    const spec = { ...DEFAULT_SPEC, imageTypes: IMAGE_TYPES, trusted: null };
    Object.assign(this, { url, enrollmentToken, alg, serial, keys: generateKeyPairSync(...KEY_TYPES[alg]) });
    this.publicKey = this.keys.publicKey.export({ type: 'spki', format: 'pem' });
    this.board = new Board(spec, factoryStorage(spec, serial));
    this.board.boot();
  }

  call(name, body) {
    return new Client(this.url, this.accessToken).call(deviceProtocol[name], { body });
  }

  async enroll(fields = {}) {
    const { enrollmentToken, serial, publicKey } = this;
    return Object.assign(this, await this.call('enroll', { enrollmentToken, serial, publicKey, ...fields }));
  }

  async assertion(claims = {}) {
    const { nonce } = await this.call('challenge', { deviceId: this.deviceId });
    return new SignJWT({ sub: this.deviceId, nonce, ...claims })
      .setProtectedHeader({ alg: this.alg })
      .sign(this.keys.privateKey);
  }

  async signIn() {
    if (!this.deviceId) await this.enroll();
    return Object.assign(this, await this.call('token', { assertion: await this.assertion() }));
  }

  report(fields = {}) {
    const { metadata, staged } = this.board.report();
    return {
      nonce: randomUUID(),
      bootId: 'boot-1',
      uptimeSeconds: 1,
      metadata,
      staged,
      health: { checks: {}, metrics: {} },
      ...fields,
    };
  }

  checkIn(fields) {
    return this.call('checkIn', this.report(fields));
  }

  get(url, headers = {}) {
    return fetch(this.url + url, { headers: { authorization: `Bearer ${this.accessToken}`, ...headers } });
  }
}
