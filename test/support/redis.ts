import { freePort } from '../../src/platform/database/embedded-postgres.ts';
import { launch, printed, run, scratch } from './processes.ts';

/** Debian's redis-server, on loopback. */
export class RedisServer {
  async start() {
    this.port ??= String(await freePort());
    this.url = `redis://127.0.0.1:${this.port}`;
    this.process = launch('redis-server', [
      '--port',
      this.port,
      '--bind',
      '127.0.0.1',
      '--save',
      '',
      '--dir',
      scratch(),
    ]);
    await printed(this.process, /Ready to accept/);
    return this;
  }

  async command(...args) {
    return (await run('redis-cli', ['-p', this.port, ...args])).stdout.trim();
  }

  stop() {
    this.process.child.kill('SIGKILL');
    return this.process.ended;
  }
}
