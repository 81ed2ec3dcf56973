import { createSecretKey } from 'node:crypto';
import { DeviceTokensService } from '../../../dist/access/device-tokens.service.js';
import { idOf, isAiling } from '../population.ts';

/** Gives the access token of a seeded device, as the server would have issued it. */
export function tokenIssuer({ secret, keyGeneration }) {
  const keys = { tokenSecret: createSecretKey(Buffer.from(secret, 'base64')) };
  const issuer = new DeviceTokensService(keys, { now: () => new Date() });
  return (number) => issuer.issueToken({ deviceId: idOf(number), keyGeneration });
}

const headOf = (method, path, token) =>
  `${method} ${path} HTTP/1.1\r\nhost: localhost\r\n${token ? `authorization: Bearer ${token}\r\n` : ''}`;

export const post = (path, body, token) =>
  `${headOf('POST', path, token)}content-type: application/json\r\ncontent-length: ${body.length}\r\n\r\n${body}`;

/** What the seeded devices send: each with its own token, serial and boot id, and with an uptime and metrics that vary. */
export class Traffic {
  constructor({ credentials, report, devices, ailing }) {
    const tokenOf = tokenIssuer(credentials);
    Object.assign(this, { devices, ailing, boots: new Uint32Array(devices) });
    this.tokens = Array.from({ length: devices }, (_, number) => tokenOf(number));
    const own = { serial: undefined, bootId: undefined, uptimeSeconds: undefined, health: undefined };
    this.rest = JSON.stringify({ ...report, ...own }).slice(1);
  }

  /** An ailing device sends nothing, and so stays as it was seeded. */
  speaks(number) {
    return !(this.ailing && isAiling(number));
  }

  get(path, number, headers = '') {
    return `${headOf('GET', path, this.tokens[number])}${headers}\r\n`;
  }

  checkIn(path, number, { reboots = false, healthy = true } = {}) {
    if (reboots) this.boots[number]++;
    const noise = Math.random();
    const body =
      `{"nonce":"${noise}","serial":"board-${number}","bootId":"boot-${number}-${this.boots[number]}",` +
      `"uptimeSeconds":${process.uptime() + 1000},` +
      `"health":{"checks":{"services":${healthy}},"metrics":{"load":${noise.toFixed(2)},"temperature":${(40 + noise * 20).toFixed(1)}}},${this.rest}`;
    return post(path, body, this.tokens[number]);
  }
}
