// Writes to bare sockets: a general HTTP client costs more than the empty route does, and would flatter every ratio.
import { connect } from 'node:net';
import { Traffic } from './traffic.ts';

const PRIME = 7919;
const inbox = Buffer.alloc(1 << 20);
const cursors = new Map();
let traffic;
let stopped = false;

/** One request after another on a kept connection, until `next` has none. Any answer but 200 ends the benchmark. */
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
        if (!head.startsWith('HTTP/1.1 200')) return reject(new Error(inbox.toString('utf8', 0, length)));
        missing = head.length + Number(/content-length: (\d+)/i.exec(head)[1]);
      }
      missing -= length;
      if (missing > 0) return;
      latencies.push(performance.now() - sentAt);
      if (restMs) setTimeout(send, restMs);
      else send();
    };
    const socket = connect({ host: '127.0.0.1', port, noDelay: true, onread: { buffer: inbox, callback } }, send);
    socket.on('error', reject);
  });
}

/** Takes the devices in turn, going on from where the last run of the same kind stopped. */
async function run({ port, path, devices, seconds = 600, requests = Infinity, connections = 128, kind, restMs }) {
  traffic.signIn(devices);
  stopped = false;
  const [latencies, began, lane] = [[], performance.now(), `${port} ${path} ${kind} ${devices}`];
  let sent = 0;
  const next = () => {
    if (stopped || sent++ >= requests || performance.now() - began > seconds * 1000) return null;
    const number = ((cursors.get(lane) ?? 0) + PRIME) % devices;
    cursors.set(lane, number);
    return kind === 'download' ? traffic.get(path, number) : traffic.checkIn(path, number, kind === 'reboot');
  };
  await Promise.all(Array.from({ length: connections }, () => converse(port, next, latencies, restMs)));
  const elapsed = (performance.now() - began) / 1000;
  const sorted = Float64Array.from(latencies).sort();
  const at = (share) => sorted[Math.floor(sorted.length * share)];
  return { count: sorted.length, rate: sorted.length / elapsed, p50: at(0.5), p99: at(0.99) };
}

process.on('message', async (message) => {
  if (message.fleet) traffic = new Traffic(message.fleet);
  else if (message.stop) stopped = true;
  else process.send(await run(message));
});
