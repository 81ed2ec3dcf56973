import type { Server, Socket } from 'node:net';

/** Under a steady stream of new connections, none is held for longer than this. */
const MOST_HELD_MS = 250;

/** `pauseOnConnect` is an option of every server, but that of HTTP takes it only as a property. */
type Pausing = Server & { pauseOnConnect?: boolean };

/**
 * Node accepts one connection in each turn of its event loop, and the agent makes a new one for each request. Served
 * at once, each would have a turn and a query to itself, while a rush overflowed the kernel's queue. So a connection
 * is not read until a turn brings no other, and those that arrive together are served together.
 */
export function acceptBeforeServing(server: Pausing): void {
  const listeners = server.listeners('connection');
  let held: Socket[] = [];

  const release = () => {
    const sockets = held;
    held = [];
    // TLS would pause the socket that it makes of this one, and nothing would resume that.
    server.pauseOnConnect = false;
    for (const socket of sockets) {
      for (const listener of listeners) listener.call(server, socket);
      socket.resume();
    }
    server.pauseOnConnect = true;
  };
  const awaitLull = (counted: number, since: number) => {
    if (held.length > counted && performance.now() - since < MOST_HELD_MS) setImmediate(awaitLull, held.length, since);
    else release();
  };

  server.pauseOnConnect = true;
  server.removeAllListeners('connection').on('connection', (socket: Socket) => {
    if (held.push(socket) === 1) setImmediate(awaitLull, 0, performance.now());
  });
}
