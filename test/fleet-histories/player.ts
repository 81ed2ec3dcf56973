import { fork } from 'node:child_process';
import { fileURLToPath } from 'node:url';

const PROGRAM = fileURLToPath(new URL('player-process.ts', import.meta.url));

/** Plays histories, one at a time, in a process of its own. Jest's module loader cannot load the whole server. */
export class Player {
  async start() {
    this.child = fork(PROGRAM, { execArgv: ['--import', 'tsx'], env: process.env });
    this.ended = new Promise((resolve) => this.child.once('exit', resolve));
    await this.#answer();
    return this;
  }

  play(history) {
    this.child.send(history);
    return this.#answer();
  }

  stop() {
    if (this.child.connected) this.child.disconnect();
    return this.ended;
  }

  #answer() {
    const failure = this.ended.then((status) => Promise.reject(new Error(`The player ended with status ${status}.`)));
    return Promise.race([new Promise((resolve) => this.child.once('message', resolve)), failure]);
  }
}
