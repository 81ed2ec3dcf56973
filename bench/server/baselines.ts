import { once } from 'node:events';
import { chmodSync, rmSync, writeFileSync } from 'node:fs';
import { connect } from 'node:net';
import { join } from 'node:path';
import { freePort } from '../../dist/platform/database/embedded-postgres.js';
import { eventually, launch, printed, ROOT, scratch } from '../../test/support/processes.ts';

export async function startBareNest(DATABASE_URL, teardown) {
  const running = launch(process.execPath, [join(ROOT, 'bench/server/baseline-process.js')], { env: { DATABASE_URL } });
  teardown.add(() => running.child.kill() && running.ended);
  return { port: Number((await printed(running, /port (\d+)/))[1]), pid: running.child.pid };
}

/** Serves the bytes as /file, over TLS. */
export async function startNginx(bytes, { certificate, key }, teardown) {
  const [root, port] = [scratch(), await freePort()];
  chmodSync(root, 0o755);
  writeFileSync(join(root, 'file'), bytes);
  const folders = ['client_body', 'proxy', 'fastcgi', 'uwsgi', 'scgi'].map((use) => `${use}_temp_path tmp;`).join(' ');
  writeFileSync(
    join(root, 'nginx.conf'),
    `daemon off; pid pid; worker_processes 1; worker_rlimit_nofile 8192; events { worker_connections 4096; }
     http { ${folders} access_log off; sendfile on;
       server { listen 127.0.0.1:${port} ssl; root .;
         ssl_protocols TLSv1.3; ssl_certificate ${certificate}; ssl_certificate_key ${key}; } }`,
  );
  const running = launch('/usr/sbin/nginx', ['-p', root, '-c', 'nginx.conf', '-e', 'stderr']);
  teardown.add(() => running.child.kill() && running.ended.then(() => rmSync(root, { recursive: true })));
  await eventually(() => once(connect(port, '127.0.0.1').end().resume(), 'close'), 10);
  return { port, pid: running.child.pid };
}
