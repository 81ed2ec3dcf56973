import { generateKeyPairSync, randomUUID } from 'node:crypto';
import { decodeJwt, SignJWT } from 'jose';
import { reportSchema } from '../../dist/protocol/report.js';
import { Api } from './api.ts';

const FIRST_KEY_GENERATION = 0;

const downloads = new Map();

export const downloaded = ({ sha256 }) => downloads.get(sha256);

/** Stands in for the simulator's link. It skips HTTP and the checks of signatures, and downloads each file once. */
export class DirectLink {
  keys = generateKeyPairSync('ed25519');

  constructor(server) {
    this.server = server;
    this.api = new Api(server.app);
  }

  async enroll(enrollmentToken, serial, attributes) {
    const publicKey = this.keys.publicKey.export({ type: 'spki', format: 'pem' });
    const body = { enrollmentToken, serial, publicKey, attributes };
    this.deviceId = (await this.api.post('/device/v1/enroll', body)).deviceId;
  }

  get #credential() {
    return { deviceId: this.deviceId, keyGeneration: FIRST_KEY_GENERATION };
  }

  async checkIn(state) {
    const report = reportSchema.parse({ ...state, nonce: randomUUID() });
    const { pollSeconds, order, failsafe } = await this.server.checkIns.checkIn(this.#credential, report);
    return { pollSeconds, order: order && decodeJwt(order), instruction: failsafe && decodeJwt(failsafe).instruction };
  }

  async download({ url, sha256 }) {
    if (!downloads.has(sha256)) downloads.set(sha256, (await (await this.#signedIn()).send('GET', url)).rawPayload);
    await (await this.server.downloads.find(this.#credential, sha256)).ended();
    return downloads.get(sha256);
  }

  async #signedIn() {
    const { deviceId } = this;
    const { nonce } = await this.api.post('/device/v1/challenge', { deviceId });
    const claims = new SignJWT({ nonce, sub: deviceId }).setProtectedHeader({ alg: 'EdDSA' });
    const { accessToken } = await this.api.post('/device/v1/token', {
      assertion: await claims.sign(this.keys.privateKey),
    });
    return new Api(this.server.app, accessToken);
  }
}
