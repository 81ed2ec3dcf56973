import { deviceProtocol } from '../../../src/protocol/api/device-protocol.ts';
import { bodyOf, Connection, shareOut } from './connection.ts';
import { post } from './traffic.ts';

const CONNECTIONS = 128;

const claimsOf = (signed) => JSON.parse(Buffer.from(signed.split('.')[1], 'base64url'));

/**
 * Has every device send what one simulated board sent while it took a release. The recording has an entry for each
 * of that board's boots, with its first report, its last, and the kind of order that ended the boot.
 */
export class Replay {
  constructor(traffic, boots) {
    Object.assign(this, { traffic, boots });
    const bootedAt = process.uptime() - 1000;
    this.underWay = new Set(traffic.tokens.map((_, number) => ({ number, boot: 0, bootedAt, heard: false, kept: [] })));
  }

  /** One check-in of each device that has not finished, with the downloads that its answer asks for. */
  async pass({ port }) {
    const counts = { checkIns: 0, downloads: 0 };
    await shareOut([...this.underWay], CONNECTIONS, async (devices) => {
      const connection = new Connection(port);
      try {
        for (const device of devices) await this.step(device, connection, counts);
      } finally {
        connection.close();
      }
    });
    return { ...counts, left: this.underWay.size };
  }

  async step(device, connection, counts) {
    const answer = JSON.parse(bodyOf(await connection.send(this.reportOf(device))));
    counts.checkIns++;
    device.heard = true;
    const order = answer.order && claimsOf(answer.order);
    for (const { url, size } of [...this.newFilesOf(answer, device), ...(order?.files ?? [])]) {
      const bytes = bodyOf(await connection.send(this.traffic.get(url, device.number)));
      if (bytes.length !== size) throw new Error(`${url} has ${bytes.length} bytes, not ${size}.`);
      counts.downloads++;
    }
    const { endedBy } = this.boots[device.boot];
    if (order && order.kind !== endedBy) throw new Error(`A device was told to ${order.kind}: ${order.reason}`);
    if (order)
      Object.assign(device, { boot: device.boot + 1, bootedAt: process.uptime(), heard: false, orderId: order.jti });
    else if (!endedBy) this.underWay.delete(device);
  }

  /** An agent keeps the files of the instruction that it holds, and fetches only those that it lacks. */
  newFilesOf({ failsafe }, device) {
    if (!failsafe) return [];
    const files = claimsOf(failsafe).instruction?.steps.flatMap((step) => step.files) ?? [];
    const lacking = files.filter(({ sha256 }) => !device.kept.includes(sha256));
    device.kept = files.map(({ sha256 }) => sha256);
    return lacking;
  }

  reportOf({ number, boot, bootedAt, heard, orderId }) {
    const report = {
      ...this.boots[boot][heard ? 'last' : 'first'],
      nonce: String(Math.random()),
      serial: `board-${number}`,
      bootId: `boot-${number}-${boot}`,
      uptimeSeconds: process.uptime() - bootedAt,
      lastOrderId: orderId,
    };
    return post(deviceProtocol.checkIn.path, JSON.stringify(report), this.traffic.tokens[number]);
  }
}
