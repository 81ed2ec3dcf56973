import { createPrivateKey, createPublicKey, randomBytes, sign } from 'node:crypto';
import { setTimeout as sleep } from 'node:timers/promises';
import { deviceProtocol as api } from '../../../src/protocol/api/device-protocol.ts';
import { idOf } from '../population.ts';
import { Connection } from './connection.ts';
import { post } from './traffic.ts';

const LIMIT_MS = 300_000;
const SECONDS_AFTER_A_DROP = 1;

const encoded = (value) => Buffer.from(JSON.stringify(value)).toString('base64url');
const JWT_HEADER = encoded({ alg: 'EdDSA' });

/** What SPKI puts before an Ed25519 key. OpenSSL's own export would take minutes for a fleet. */
const SPKI_PREFIX = Buffer.from('302a300506032b6570032100', 'hex');

function pemOf(privateKey) {
  const raw = Buffer.from(createPublicKey(privateKey).export({ format: 'jwk' }).x, 'base64url');
  return `-----BEGIN PUBLIC KEY-----\n${Buffer.concat([SPKI_PREFIX, raw]).toString('base64')}\n-----END PUBLIC KEY-----\n`;
}

/** A whole fleet that comes back with no token: each device asks for a challenge, signs it, and checks in. */
export class SignIns {
  constructor(traffic) {
    this.traffic = traffic;
  }

  /** Each device has a key of its own, so that the server cannot parse one for all. Gives the public halves. */
  makeKeys() {
    const newJwk = () => ({ kty: 'OKP', crv: 'Ed25519', x: '', d: randomBytes(32).toString('base64url') });
    this.keys = this.traffic.tokens.map(() => createPrivateKey({ key: newJwk(), format: 'jwk' }));
    return this.keys.map(pemOf);
  }

  /** A device that is turned away leaves its connection to another, and comes again when it was told to. */
  async run({ port, connections, except }) {
    const began = performance.now();
    const counts = { served: 0, refused: 0, dropped: 0 };
    const arrivals = this.keys.map((_, number) => ({ number })).filter(({ number }) => !except.includes(number));
    const [devices, waiting] = [arrivals.length, arrivals.reverse()];
    let [open, failure] = [0, null];
    const visit = async (device) => {
      const seconds = await this.visit(device, port, counts);
      if (seconds === null) counts.served++;
      else setTimeout(() => waiting.push(device), seconds * 1000);
    };
    const isOver = () => failure || counts.served === devices || performance.now() - began > LIMIT_MS;
    for (; !isOver(); await sleep(5)) {
      for (; open < connections && waiting.length > 0; open++)
        visit(waiting.pop()).then(
          () => open--,
          (error) => (failure = error),
        );
    }
    if (failure) throw failure;
    return { ...counts, left: devices - counts.served, seconds: (performance.now() - began) / 1000 };
  }

  /** Null once the device is served, and otherwise the seconds until its next try. */
  async visit(device, port, counts) {
    const connection = new Connection(port);
    const answer = await this.converse(device, connection).catch(() => null);
    connection.close();
    if (answer === null) {
      counts.dropped++;
      return SECONDS_AFTER_A_DROP;
    }
    const retryAfter = /retry-after: (\d+)/i.exec(answer.head)?.[1];
    if (answer.status === 200) return null;
    if (!retryAfter) throw new Error(`The server answered ${answer.status}: ${answer.body}`);
    counts.refused++;
    return Number(retryAfter);
  }

  /** Gives the answer to the check-in, or the first refusal. */
  async converse(device, connection) {
    const { number } = device;
    if (!device.hasToken) {
      const deviceId = idOf(number);
      const challenge = await connection.send(post(api.challenge.path, JSON.stringify({ deviceId })));
      if (challenge.status !== 200) return challenge;
      const claims = `${JWT_HEADER}.${encoded({ sub: deviceId, nonce: JSON.parse(challenge.body).nonce })}`;
      const assertion = `${claims}.${sign(null, Buffer.from(claims), this.keys[number]).toString('base64url')}`;
      const token = await connection.send(post(api.token.path, JSON.stringify({ assertion })));
      if (token.status !== 200) return token;
      this.traffic.tokens[number] = JSON.parse(token.body).accessToken;
      device.hasToken = true;
    }
    return connection.send(this.traffic.checkIn(api.checkIn.path, number));
  }
}
