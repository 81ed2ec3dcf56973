import { Command } from '@commander-js/extra-typings';
import { counted } from '../../formats/text.ts';
import { devices as api, type FleetView } from '../../protocol/api/devices.ts';
import { ON_BLOCKED_RELEASE } from '../../protocol/next-steps.ts';
import { jsonOption } from '../input/arguments.ts';
import { remote } from '../remote.ts';
import { indented, lines, paragraphs, print, table, warnings } from '../terminal/output.ts';

export const fleetCommand = () =>
  new Command('fleet')
    .description('sum up the fleet, with the bad news first')
    .addOption(jsonOption())
    .option('--recount', 'first count every device anew, which takes a while in a large fleet')
    .action(async ({ recount, ...options }) => {
      if (recount) {
        const { devices, corrected } = await remote().call(api.recount);
        process.stderr.write(
          `Counted ${counted(devices, 'device')} anew, and corrected ${counted(corrected, 'count')}.\n`,
        );
      }
      print(options, await remote().call(api.fleet), describeFleet);
    });

function describeFleet({ alarms, nextSteps, onBlockedRelease, models }: FleetView): string {
  const rows = models.flatMap(({ name, releases }) =>
    releases.map(({ version, devices, blocked }) => [
      name,
      `${version ?? 'unknown'}${blocked ? ' (blocked)' : ''}`,
      devices,
    ]),
  );
  return paragraphs(
    ...alarms.map(describeAlarm),
    ...nextSteps.map(describeNeed),
    onBlockedRelease > 0 && describeBlocked(onBlockedRelease),
    warnings(models.flatMap((model) => model.warnings)),
    table(['model', 'release', 'devices'], rows),
    rows.length > 0 && nextSteps.length === 0 && 'No device needs a person.',
  );
}

const describeAlarm = ({ number, model, release, state, alarm }: FleetView['alarms'][number]) =>
  lines(
    `Rollout ${number}, of ${model} ${release}, is ${state.replace('-', ' ')}.`,
    indented(lines(alarm, `See: twinbank rollout explain ${number}`)),
  );

const describeBlocked = (devices: number) =>
  lines(
    `${counted(devices, 'device')} ${devices === 1 ? 'is' : 'are'} on a blocked release.`,
    indented(lines(ON_BLOCKED_RELEASE, 'See: twinbank device list --firmware blocked')),
  );

const describeNeed = ({ need, devices, nextStep }: FleetView['nextSteps'][number]) =>
  lines(
    `${counted(devices, 'device')} ${devices === 1 ? 'is' : 'are'} ${need === 'pending' ? 'awaiting approval' : need}.`,
    indented(lines(nextStep, `See: twinbank device list --need ${need}`)),
  );
