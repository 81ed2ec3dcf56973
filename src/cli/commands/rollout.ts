import { Command, Option } from '@commander-js/extra-typings';
import { type PreflightView, rollouts as api, type RolloutView } from '../../protocol/api/rollouts.ts';
import { MEMBER_STATES } from '../../protocol/states.ts';
import { Refusal } from '../failure.ts';
import { FALLBACK, jsonOption, moment, positive, rolloutArgument } from '../input/arguments.ts';
import { policyOf, withPolicyOptions } from '../input/policy-options.ts';
import { subcommandOf } from '../input/subcommand.ts';
import { remote } from '../remote.ts';
import { confirm, paragraphs, print, table, warn } from '../terminal/output.ts';
import { policyLine } from '../terminal/policy-text.ts';
import { describePaths, describePreflight, describeRollout, describeRollouts } from '../terminal/rollout-text.ts';
import { describeTimeline } from '../terminal/timeline-text.ts';
import { changeCommand } from './rollout-change.ts';
import { explainCommand } from './rollout-explain.ts';
import { watchCommand } from './rollout-watch.ts';

const preflightWithPolicy = (preflight: PreflightView) =>
  paragraphs(policyLine(preflight), describePreflight(preflight));
const rolloutWithPolicy = (rollout: RolloutView) => paragraphs(describeRollout(rollout), policyLine(rollout));

export function rolloutCommand(): Command {
  const rollouts = new Command('rollout').description('one release going to a group, in waves');
  withPolicyOptions(rollouts.command('start'))
    .description('show the preflight, and start a rollout')
    .requiredOption('--model <name>', 'the model whose devices get it')
    .requiredOption('--release <v>', 'the version to roll out')
    .option('--policy <name>', "the policy that the other flags go on top of (default: the model's, or else standard)")
    .option('--group <name>', 'only the devices of this group (default: every device of the model)')
    .option('--fallback <v>', FALLBACK)
    .option('--start-at <when>', 'a time, or a duration from now', moment)
    .option('--if-absent', 'if this release is rolled out to these devices already, show that rollout and succeed')
    .option('--supersede', 'take devices over from live rollouts, each after a safe end of its trial')
    .option('--dry-run', 'show the preflight, and start nothing')
    .option('-y, --yes', 'do not ask')
    .addOption(jsonOption())
    .action(async (options) => {
      const { model, release, group, fallback, startAt, ifAbsent, supersede } = options;
      const body = {
        model,
        release,
        group,
        fallback,
        startAt,
        ifAbsent,
        supersede,
        policyName: options.policy,
        policy: policyOf(options),
      };
      const preflight = await remote().call(api.preflight, { body });
      const existing = ifAbsent && preflight.existing;
      if (existing) warn(`Rollout ${existing.number} gives ${release} to these devices already. Nothing is started.\n`);
      if (existing && !options.dryRun)
        return print(options, await remote().call(api.get, { params: { id: existing.id } }), describeRollout);
      if (options.dryRun) print(options, preflight, preflightWithPolicy);
      else warn(`${preflightWithPolicy(preflight)}\n`);
      if (preflight.refusal) throw new Refusal(preflight.refusal);
      if (options.dryRun) return;
      await confirm(`Roll out ${release}?`, options);
      print(options, await remote().call(api.start, { body }), describeRollout);
    });
  subcommandOf(rollouts)('list', 'list rollouts, newest first')
    .option('--model <name>', 'only those of this model')
    .option('--live', 'only those that have not ended')
    .action(async ({ json, ...query }) => {
      print({ json }, await remote().all(api.list, { query }), describeRollouts);
    });

  const named = (verb: string, description: string) =>
    subcommandOf(rollouts)(verb, description).addArgument(rolloutArgument());
  named('show', 'show a rollout').action(async (id, options) => {
    print(options, await remote().call(api.get, { params: { id } }), rolloutWithPolicy);
  });
  rollouts.addCommand(explainCommand()).addCommand(watchCommand()).addCommand(changeCommand());
  named('devices', "list a rollout's devices, the failed ones first")
    .addOption(new Option('--state <state>', 'only those in this state').choices(MEMBER_STATES))
    .option('--limit <n>', 'the first this many', positive)
    .action(async (id, { json, limit, ...query }) => {
      print(
        { json },
        await remote().all(api.members, { params: { id }, query: { ...query, sort: 'trouble' } }, limit),
        (all) =>
          table(
            ['serial', 'wave', 'state', 'attempts', 'why'],
            all.map((one) => [
              one.serial,
              one.wave,
              one.state + (one.overdue ? ' (overdue)' : ''),
              one.attempts,
              one.reason || (one.trouble ?? ''),
            ]),
          ),
      );
    });
  named('events', "show a rollout's timeline")
    .option('--devices', 'include the events of its devices')
    .option('--limit <n>', 'the newest this many', positive, 100)
    .action(async (id, { json, limit, ...query }) => {
      print({ json }, await remote().all(api.events, { params: { id }, query }, limit), describeTimeline);
    });

  const control = (verb: string, description: string) =>
    named(verb, description).option('--reason <text>', 'for the timeline').option('-y, --yes', 'do not ask');
  for (const [verb, description] of [
    ['pause', 'stop offering and accepting; failing devices still go back'],
    ['resume', 'go on, overruling an inconclusive verdict on this wave'],
    ['approve', 'approve the next wave, or the accepts that are held'],
    ['cancel', 'end it: accepted devices keep the release, and trials are reverted'],
  ] as const) {
    control(verb, description).action(async (id, options) => {
      if (verb === 'cancel') await confirm('Cancel the rollout, and revert the devices that are in trial?', options);
      print(
        options,
        await remote().call(api[verb], { params: { id }, body: { reason: options.reason } }),
        describeRollout,
      );
    });
  }
  control('revert', 'take its devices back, and block the release')
    .option('--fallback <v>', FALLBACK)
    .option('--no-block', 'lay no blame on the release, and let its other rollouts go on')
    .action(async (id, options) => {
      const { reason, fallback } = options;
      const block = options.block ? undefined : false;
      if (!options.yes)
        await confirm(
          `${describePaths(await remote().call(api.revertPaths, { params: { id }, query: { fallback } }))} Revert?`,
          options,
        );
      print(
        options,
        await remote().call(api.revert, { params: { id }, body: { reason, fallback, block } }),
        describeRollout,
      );
    });
  return rollouts;
}
