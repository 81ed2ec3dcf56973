import { setFlagsFromString } from 'node:v8';
import { Command, Option } from '@commander-js/extra-typings';
import { wholeNumber } from '../input/arguments.ts';
import { dataDirOption, settingsWith } from '../input/server-settings.ts';
import { stopped, untilStopped } from '../lifetime.ts';
import { say } from '../terminal/output.ts';

export const serveCommand = () =>
  new Command('serve')
    .description('run the server')
    .option('--port <n>', 'port to listen on; 0 takes a free one (default: 8080)', wholeNumber(0, 65_535))
    .option('--host <h>', 'address to listen on (default: 127.0.0.1)')
    .addOption(dataDirOption())
    .addOption(
      new Option('--role <role>', 'for running several processes (default: all)').choices(['all', 'api', 'worker']),
    )
    .action(async ({ port, host, dataDir, role }) => {
      const signal = untilStopped();
      // On a large machine, V8 lets the heap grow to four times what is in use before it collects.
      // Thousands of devices may be waiting to sign in, and what they hold counts as in use.
      setFlagsFromString('--heap-growing-percent=30');
      const settings = settingsWith({
        TWINBANK_PORT: port?.toString(),
        TWINBANK_HOST: host,
        TWINBANK_DATA_DIR: dataDir,
        TWINBANK_ROLE: role,
      });
      // Loaded late, so that the other commands start quickly.
      const { startServer } = await import('../../server/server.ts');
      const server = await startServer(settings);
      say(`Twinbank is listening on ${server.url}`);
      if (server.newAdminToken) say(`Admin token (shown only this once): ${server.newAdminToken}`);
      await stopped(signal);
      await server.stop();
    });
