import { createHash } from 'node:crypto';
import { once } from 'node:events';
import { connect } from 'node:net';
import { Duplex } from 'node:stream';
import { connect as secure, createSecureContext } from 'node:tls';
import { shareOut } from './connection.ts';

const HANDSHAKES_AT_ONCE = 32;
const DECRYPTING_ONE_IN = 100;
const LIMIT_MS = 120_000;
const inbox = Buffer.alloc(128 * 1024);

/**
 * A device that reads no faster than its pace. To decrypt all that a server encrypts would make this process the
 * limit, and any server as good as any other. So most devices decrypt only the head, and then count bytes.
 */
class SlowDevice {
  decrypts = true;
  wireBytes = 0;

  constructor(port, secureContext) {
    const callback = (length) => this.take(length);
    this.socket = connect({ host: '127.0.0.1', port, onread: { buffer: inbox, callback } });
    this.wire = new Duplex({ read: () => undefined, write: (bytes, _, done) => this.socket.write(bytes, done) });
    this.tls = secure({ socket: this.wire, secureContext, servername: 'localhost' });
    this.tls.on('error', () => this.socket.destroy());
    this.socket.on('error', (error) => this.tls.destroy(error));
  }

  /** False pauses the socket. A device that was kept waiting does not make up for it, as a slow link could not. */
  take(length) {
    if (this.decrypts) this.wire.push(Buffer.from(inbox.subarray(0, length)));
    if (!this.bytesPerSecond) return true;
    this.wireBytes += length;
    setTimeout(() => this.socket.resume(), (length / this.bytesPerSecond) * 1000);
    return false;
  }

  async download(request, { size, sha256, bytesPerSecond }, checksAll) {
    const hash = createHash('sha256');
    let head;
    this.bytesPerSecond = bytesPerSecond;
    this.tls.on('data', (bytes) => {
      const from = head ? 0 : bytes.indexOf('\r\n\r\n') + 4;
      head ??= bytes.toString('latin1', 0, from);
      this.decrypts = checksAll;
      if (checksAll) hash.update(bytes.subarray(from));
    });
    this.tls.write(request, 'latin1');
    await new Promise((resolve, reject) => {
      this.tls.on('error', reject);
      this.socket.on('close', () => setImmediate(resolve));
    });
    if (!head?.startsWith('HTTP/1.1 200')) throw new Error(`A download was answered with ${head}.`);
    if (this.wireBytes < size) throw new Error(`A download ended after ${this.wireBytes} of ${size} bytes.`);
    if (checksAll && hash.digest('hex') !== sha256) throw new Error('A download does not match its hash.');
  }
}

/** Every device connects first, and then all ask for the file at the same moment. */
export class SlowDownloads {
  devices = [];

  constructor(traffic) {
    this.traffic = traffic;
  }

  connect({ port, ca, connections }) {
    const secureContext = createSecureContext({ ca, ciphers: 'TLS_AES_256_GCM_SHA384' });
    return this.orHangUp(() =>
      shareOut(Array(connections).keys(), HANDSHAKES_AT_ONCE, async (numbers) => {
        for (const number of numbers) {
          this.devices[number] = new SlowDevice(port, secureContext);
          await once(this.devices[number].tls, 'secureConnect');
        }
      }),
    );
  }

  async run(plan) {
    const [began, bytes] = [performance.now(), this.devices.length * plan.size];
    const download = (device, number) => {
      const request = this.traffic.get(plan.path, number, 'connection: close\r\n');
      return device.download(request, plan, number % DECRYPTING_ONE_IN === 0);
    };
    await this.orHangUp(() => Promise.all(this.devices.map(download)));
    const seconds = (performance.now() - began) / 1000;
    this.hangUp();
    return { seconds, bytes, rate: bytes / seconds };
  }

  async orHangUp(work) {
    const timer = setTimeout(() => this.hangUp(new Error('The devices have waited too long.')), LIMIT_MS);
    try {
      await work();
    } catch (error) {
      this.hangUp(error);
      throw error;
    } finally {
      clearTimeout(timer);
    }
  }

  hangUp(error) {
    for (const { tls } of this.devices.splice(0)) tls.destroy(error);
  }
}
