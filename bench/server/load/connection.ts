import { connect } from 'node:net';

/** The agent gives up on a connection that stays silent for this long. */
const PATIENCE_MS = 60_000;

/** A kept HTTP connection on loopback, for the tasks that have to read their answers. */
export class Connection {
  received = '';

  constructor(port) {
    this.socket = connect({ host: '127.0.0.1', port, noDelay: true, timeout: PATIENCE_MS })
      .setEncoding('latin1')
      .on('data', (text) => this.take(text))
      .on('timeout', () => this.socket.destroy(new Error('The server does not answer.')))
      .on('error', (error) => this.waiting?.reject(error))
      .on('close', () => this.waiting?.reject(new Error('The server has closed the connection.')));
  }

  send(request) {
    return new Promise((resolve, reject) => {
      this.waiting = { resolve, reject };
      this.socket.write(request, 'latin1', (error) => error && reject(error));
    });
  }

  take(text) {
    this.received += text;
    const cut = this.received.indexOf('\r\n\r\n');
    if (cut < 0) return;
    const [head, body] = [this.received.slice(0, cut), this.received.slice(cut + 4)];
    if (body.length < Number(/content-length: (\d+)/i.exec(head)?.[1])) return;
    this.received = '';
    this.waiting?.resolve({ status: Number(head.slice(9, 12)), head, body });
  }

  close() {
    this.socket.destroy();
  }
}

export function bodyOf({ status, body }) {
  if (status !== 200) throw new Error(`The server answered ${status}: ${body}`);
  return body;
}

/** Has so many workers share the items, and stops them all at the first failure. */
export async function shareOut(items, workers, work) {
  const queue = (function* () {
    yield* items;
  })();
  await Promise.all(Array.from({ length: workers }, () => work(queue)));
}
