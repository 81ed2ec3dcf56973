import { Command } from '@commander-js/extra-typings';
import { releases as api } from '../../protocol/api/releases.ts';
import { FALLBACK } from '../input/arguments.ts';
import { subcommandOf } from '../input/subcommand.ts';
import { remote } from '../remote.ts';
import { confirm, print, table } from '../terminal/output.ts';
import { describeRelease, describeReport, statusOf } from '../terminal/release-text.ts';
import { describePaths } from '../terminal/rollout-text.ts';
import { uploadCommand } from './release-upload.ts';

export function releaseCommand(): Command {
  const release = new Command('release').description('signed sets of capsules');
  const named = (verb: string, description: string) =>
    subcommandOf(release)(verb, description)
      .requiredOption('--model <name>', 'the model that it is for')
      .requiredOption('--version <v>', "the release's name");

  release.addCommand(uploadCommand());
  subcommandOf(release)('list', 'list releases, newest first')
    .option('--model <name>', 'only those of this model')
    .action(async ({ json, ...query }) => {
      print({ json }, await remote().all(api.list, { query }), (all) =>
        table(
          ['model', 'version', 'status', 'uploaded'],
          all.map((one) => [one.model, one.version, statusOf(one), one.createdAt]),
        ),
      );
    });
  named('show', 'show a release, its verdict over all its rollouts, and who runs it').action(
    async ({ json, ...params }) => {
      print({ json }, await remote().call(api.get, { params }), describeReport);
    },
  );
  named('recall', 'block a release, end its rollouts, and take back every device that has it')
    .option('--fallback <v>', FALLBACK)
    .option('--reason <text>', 'for the timelines')
    .option('-y, --yes', 'do not ask')
    .action(async ({ model, version, fallback, reason, ...options }) => {
      const params = { model, version };
      if (!options.yes) {
        const paths = await remote().call(api.recallPaths, { params, query: { fallback } });
        await confirm(`${describePaths(paths)} Recall ${version}?`, options);
      }
      print(options, await remote().call(api.recall, { params, body: { reason, fallback } }), describeReport);
    });
  named('clear', 'lift the block on a release').action(async ({ json, ...params }) => {
    print({ json }, await remote().call(api.clear, { params }), describeRelease);
  });
  named('delete', 'delete a release that no device runs or may need').action(async ({ json, ...params }) => {
    await remote().call(api.remove, { params });
    print({ json }, { deleted: params.version }, () => `Deleted release ${params.version}.`);
  });
  return release;
}
