import { mkdtemp, rm } from 'node:fs/promises';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { Command } from '@commander-js/extra-typings';
import { plain } from '../../formats/text.ts';
import { newSecret } from '../../platform/secrets.ts';
import { Settings } from '../../platform/settings.ts';
import { Teardown } from '../../platform/teardown.ts';
import { Client } from '../../protocol/api/client.ts';
import { jsonOption, wholeNumber } from '../input/arguments.ts';
import { DemoStory } from './story.ts';
import { Refusal } from '../failure.ts';
import { stopped, untilStopped } from '../lifetime.ts';
import { print, tallied } from '../terminal/output.ts';

export const demoCommand = () =>
  new Command('demo')
    .description('run a server and simulated boards through a good release and two bad ones')
    .option('--devices <n>', 'how many boards', wholeNumber(1, 2000), 200)
    .option('--port <n>', 'port to listen on (default: a free one)', wholeNumber(0, 65_535))
    .option('--exit', 'stop when the story is over')
    .addOption(jsonOption())
    .action(async (options) => {
      const signal = untilStopped();
      const stream = options.json ? process.stderr : process.stdout;
      const tell = (text: string) => stream.write(`${plain(text)}\n`);
      const teardown = new Teardown();
      try {
        const token = newSecret('tb');
        const url = await startThrowawayServer(token, options.port ?? 0, teardown);
        const link = `Open the console, signed in: ${url}/#/sign-in?token=${token}`;
        tell(`Twinbank is listening on ${url}\n  export TWINBANK_URL=${url} TWINBANK_TOKEN=${token}`);
        tell(link);
        const story = new DemoStory(new Client(url, token), { tell, stream, signal }, teardown);
        const { flash, good } = await story.run(options.devices);
        print(
          options,
          { flash },
          () =>
            `\nRead from the boards' flash: ${tallied(Object.fromEntries(Object.entries(flash).map(([name, count]) => [`on ${name}`, count])))}.`,
        );
        if (flash[good] !== options.devices) throw new Refusal(`Not every board has ended on ${good}.`);
        if (options.exit) return;
        tell(`The server and the boards stay up until Ctrl-C.\n${link}`);
        await stopped(signal);
      } catch (error) {
        if (!signal.aborted) throw error;
      } finally {
        await teardown.run();
      }
    });

/** It takes no setting from the environment, so that it cannot touch a real installation. */
async function startThrowawayServer(token: string, port: number, teardown: Teardown): Promise<string> {
  const dataDir = await mkdtemp(join(tmpdir(), 'twinbank-demo-'));
  teardown.add(() => rm(dataDir, { recursive: true, force: true }));
  const { startServer } = await import('../../server/server.ts');
  const server = await startServer(
    new Settings({
      TWINBANK_DATA_DIR: dataDir,
      TWINBANK_PORT: String(port),
      TWINBANK_ADMIN_TOKEN: token,
      TWINBANK_POLL_SECONDS: '2',
      TWINBANK_LOG_LEVEL: 'warn',
    }),
  );
  teardown.add(() => server.stop());
  return server.url;
}
