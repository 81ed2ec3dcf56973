import { once } from 'node:events';
import { chmodSync, rmSync, writeFileSync } from 'node:fs';
import { createServer } from 'node:net';
import { join } from 'node:path';
import { eventually, launch, printed, ROOT, scratch } from '../../test/support/processes.ts';

export async function startBareNest(DATABASE_URL, teardown) {
  const running = launch(process.execPath, [join(ROOT, 'bench/server/baseline-process.js')], { env: { DATABASE_URL } });
  teardown.add(() => running.child.kill() && running.ended);
  return Number((await printed(running, /port (\d+)/))[1]);
}

export async function startNginx(bytes, teardown) {
  const [root, probe] = [scratch(), createServer().listen(0, '127.0.0.1')];
  await once(probe, 'listening');
  const { port } = probe.address();
  await once(probe.close(), 'close');
  chmodSync(root, 0o755);
  writeFileSync(join(root, 'file'), bytes);
  const folders = ['client_body', 'proxy', 'fastcgi', 'uwsgi', 'scgi'].map((use) => `${use}_temp_path tmp;`).join(' ');
  writeFileSync(
    join(root, 'nginx.conf'),
    `daemon off; pid pid; worker_processes 1; events {}
     http { ${folders} access_log off; sendfile on; keepalive_requests 1000000; server { listen 127.0.0.1:${port}; root .; } }`,
  );
  const running = launch('/usr/sbin/nginx', ['-p', root, '-c', 'nginx.conf', '-e', 'stderr']);
  teardown.add(() => running.child.kill() && running.ended.then(() => rmSync(root, { recursive: true })));
  await eventually(() => fetch(`http://127.0.0.1:${port}/file`, { method: 'HEAD' }), 10);
  return port;
}
