import { Command } from '@commander-js/extra-typings';
import { counted } from '../../formats/text.ts';
import { devices as api, type FleetView, type Need } from '../../protocol/api/devices.ts';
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

function describeFleet({ alarms, nextSteps, models }: FleetView): string {
  const rows = models.flatMap(({ name, releases }) =>
    releases.map(({ version, devices }) => [name, version ?? 'unknown', devices]),
  );
  return paragraphs(
    ...alarms.map(describeAlarm),
    ...nextSteps.map(describeNeed),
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

const filterFor = (need: Need) =>
  need === 'silent' ? '--state silent' : need === 'pending' ? '--status pending' : `--attention ${need}`;

const describeNeed = ({ need, devices, nextStep }: FleetView['nextSteps'][number]) =>
  lines(
    `${counted(devices, 'device')} ${devices === 1 ? 'is' : 'are'} ${need === 'pending' ? 'awaiting approval' : need}.`,
    indented(lines(nextStep, `See: twinbank device list ${filterFor(need)}`)),
  );
