import { Command, Option } from '@commander-js/extra-typings';
import { rollouts as api, type RolloutView } from '../../protocol/api/rollouts.ts';
import { Refusal, TimedOut } from '../failure.ts';
import { duration, jsonOption, rolloutArgument } from '../input/arguments.ts';
import { remote } from '../remote.ts';
import { follow } from '../terminal/follow.ts';
import { print } from '../terminal/output.ts';
import { describeRollout } from '../terminal/rollout-text.ts';

/** Node's timers count milliseconds in 31 bits. */
const LONGEST_MS = 2 ** 31 - 1;

export const watchCommand = () =>
  new Command('watch')
    .description('follow a rollout until it ends')
    .addArgument(rolloutArgument())
    .option('--check', 'exit 1 unless it completes')
    .addOption(
      new Option(
        '--until <state>',
        'like --check; settled also waits out the watch, in which it can still be reverted',
      ).choices(['completed', 'settled'] as const),
    )
    .option('--timeout <duration>', 'exit 3 if it takes longer; the rollout goes on', duration)
    .addOption(jsonOption())
    .action(async (reference, options) => {
      const { timeout, until } = options;
      const signal = timeout ? AbortSignal.timeout(Math.min(Math.ceil(timeout * 1000), LONGEST_MS)) : undefined;
      const client = remote();
      const following = async (): Promise<RolloutView> => {
        // A name can come to stand for a later rollout, and an id cannot.
        const { id } = await client.call(api.get, { params: { id: reference }, signal });
        const stream = options.json ? process.stderr : process.stdout;
        return follow(client, id, {
          stream,
          signal,
          until: until === 'settled' ? ({ settled, state }) => settled || state === 'cancelled' : undefined,
        });
      };
      const rollout = await following().catch((error: unknown) => {
        if (!signal?.aborted) throw error;
        throw new TimedOut(
          `Rollout ${reference} has not ${until ?? 'ended'} within ${timeout} s. It goes on by itself.`,
        );
      });
      print(options, rollout, (ended) => `\n${describeRollout(ended)}`);
      if ((options.check ?? until) && rollout.state !== 'completed')
        throw new Refusal(`The rollout was ${rollout.state}.`);
    });
