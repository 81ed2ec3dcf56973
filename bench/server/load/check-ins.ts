import { connect } from 'node:net';

/** A prime, so that steps of this length reach every device once. */
const STRIDE = 7919;
const inbox = Buffer.alloc(1 << 20);

/** One request after another on a kept connection, until `next` has none. Any answer but 200 is a failure. */
function converse(port, next, latencies, restMs) {
  return new Promise((resolve, reject) => {
    let [sentAt, missing] = [0, 0];
    const send = () => {
      const request = next();
      sentAt = performance.now();
      if (request) socket.write(request, 'latin1');
      else socket.end(resolve);
    };
    const callback = (length) => {
      if (missing === 0) {
        const head = inbox.toString('latin1', 0, inbox.indexOf('\r\n\r\n') + 4);
        if (!head.startsWith('HTTP/1.1 200')) return socket.destroy(new Error(inbox.toString('utf8', 0, length)));
        missing = head.length + Number(/content-length: (\d+)/i.exec(head)[1]);
      }
      missing -= length;
      if (missing > 0) return;
      latencies.push(performance.now() - sentAt);
      if (restMs) setTimeout(send, restMs);
      else send();
    };
    const socket = connect({ host: '127.0.0.1', port, noDelay: true, onread: { buffer: inbox, callback } }, send);
    socket.on('error', reject).on('end', () => reject(new Error('The server has closed a connection.')));
  });
}

/** Check-ins as fast as they are answered, or with a rest after each. The connections are shared out among the targets. */
export class CheckIns {
  cursors = new Map();

  constructor(traffic) {
    this.traffic = traffic;
  }

  stop() {
    this.stopped = true;
  }

  async run(plan) {
    const { targets, seconds = 900, connections = 128, restMs } = plan;
    const [latencies, began] = [[], performance.now()];
    this.stopped = false;
    const timer = setTimeout(() => this.stop(), seconds * 1000);
    const sources = targets.map((target) => ({ port: target.port, next: this.requestsTo(target, plan) }));
    const conversations = Array.from({ length: connections }, (_, index) => {
      const { port, next } = sources[index % sources.length];
      return converse(port, next, latencies, restMs);
    });
    await Promise.all(conversations).finally(() => {
      clearTimeout(timer);
      this.stop();
    });
    const elapsed = (performance.now() - began) / 1000;
    const sorted = Float64Array.from(latencies).sort();
    const at = (share) => sorted[Math.floor(sorted.length * share)];
    return { count: sorted.length, seconds: elapsed, rate: sorted.length / elapsed, p50: at(0.5), p99: at(0.99) };
  }

  /** Takes the target's devices in turn, going on from where the last run of the same kind stopped. */
  requestsTo({ port, from, to }, { path, eachOnce, rebootingShare = 0, healthy, except = [] }) {
    const [lane, absent] = [`${port} ${path} ${from} ${to} ${rebootingShare}`, new Set(except)];
    const stride = (to - from) % STRIDE === 0 ? 1 : STRIDE;
    let left = eachOnce ? to - from : Infinity;
    return () => {
      while (!this.stopped && left-- > 0) {
        const offset = ((this.cursors.get(lane) ?? 0) + stride) % (to - from);
        this.cursors.set(lane, offset);
        if (this.traffic.speaks(from + offset) && !absent.has(from + offset))
          return this.traffic.checkIn(path, from + offset, { reboots: Math.random() < rebootingShare, healthy });
      }
      return null;
    };
  }
}
