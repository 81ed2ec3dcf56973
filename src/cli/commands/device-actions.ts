import type { Command } from '@commander-js/extra-typings';
import { counted, someOf } from '../../formats/text.ts';
import { bulk, type BulkAction, type BulkOutcome } from '../../protocol/api/bulk.ts';
import type { DeviceFilter } from '../../protocol/api/device-filter.ts';
import { devices as api, type DeviceView } from '../../protocol/api/devices.ts';
import { Refusal, UsageError } from '../failure.ts';
import { pair, wholeNumber } from '../input/arguments.ts';
import { filterOf, withDeviceFilter } from '../input/device-filter.ts';
import { subcommandOf } from '../input/subcommand.ts';
import { remote } from '../remote.ts';
import { describeDevice } from '../terminal/device-text.ts';
import { confirm, lines, print, warn } from '../terminal/output.ts';

const ACTIONS: Record<BulkAction, { description: string; done: string }> = {
  retry: { description: 'let quarantined or stranded devices try again', done: 'Retried' },
  approve: { description: 'let in devices that await approval, or were revoked', done: 'Approved' },
  revoke: { description: 'shut devices out at once', done: 'Revoked' },
  pin: { description: 'offer devices no release', done: 'Pinned' },
  unpin: { description: 'let rollouts reach devices again', done: 'Unpinned' },
  label: { description: 'set labels; KEY= removes one', done: 'Labelled' },
};

interface Options extends DeviceFilter {
  json?: boolean;
  all?: boolean;
  yes?: boolean;
  dryRun?: boolean;
  expect?: number;
}

interface Deed {
  action: BulkAction;
  labels?: Record<string, string | null>;
}

/** Adds the commands that take one device, or a filter in its place. */
export function addDeviceActions(devices: Command): void {
  const command = (action: BulkAction) =>
    withDeviceFilter(subcommandOf(devices)(action, ACTIONS[action].description))
      .option('--all', 'every device of the fleet, or of --model')
      .option('--dry-run', 'count the devices, and change nothing')
      .option('--expect <n>', 'refuse unless exactly this many devices would change', wholeNumber(0, 2 ** 31 - 1))
      .option('-y, --yes', 'do not ask; needed with a filter where there is no terminal')
      .argument('[device]', 'serial or id; leave it out to act by filter');

  for (const action of ['retry', 'approve', 'revoke', 'pin', 'unpin'] as const) {
    command(action).action((device, options) =>
      device === undefined ? actOnMany({ action }, options) : actOnOne(device, { action }, options),
    );
  }
  command('label')
    .argument('[key=value...]', 'the labels to set')
    .action((first, rest, options) => {
      if (first?.includes('=') && (rest.length === 0 || isAboutMany(options)))
        return actOnMany(labelling([first, ...rest]), options);
      if (first === undefined || rest.length === 0) throw new UsageError('Give at least one label, as KEY=VALUE.');
      return actOnOne(first, labelling(rest), options);
    });
}

const labelling = (given: string[]): Deed => ({
  action: 'label',
  labels: Object.fromEntries(given.map(pair).map(([key, value]) => [key, value === '' ? null : value])),
});

const isAboutMany = (options: Options) => Object.keys(options).some((name) => !['json', 'model', 'yes'].includes(name));

async function actOnOne(device: string, deed: Deed, options: Options): Promise<void> {
  if (isAboutMany(options))
    throw new UsageError(`"${device}" names one device, which takes no filter, --all, --dry-run or --expect.`);
  print(options, await callForOne(device, options.model, deed), describeDevice);
}

function callForOne(device: string, model: string | undefined, { action, labels }: Deed): Promise<DeviceView> {
  const which = { params: { device }, query: { model } };
  switch (action) {
    case 'retry':
    case 'approve':
    case 'revoke':
      return remote().call(api[action], which);
    case 'pin':
    case 'unpin':
      return remote().call(api.update, { ...which, body: { pinned: action === 'pin' } });
    case 'label':
      return remote().call(api.update, { ...which, body: { labels } });
  }
}

async function actOnMany(deed: Deed, { json, all, yes, dryRun, expect, ...filter }: Options): Promise<void> {
  if (!all && Object.keys(filter).every((name) => name === 'model'))
    throw new UsageError('Name a device, or give a filter such as --where site=north, or --all.');
  const [client, body] = [remote(), { ...deed, filter: filterOf(filter), all }];
  const preview = await client.call(bulk.previewBulk, { body });
  if (expect !== undefined && expect !== preview.devices)
    throw new Refusal(
      `${describeOutcome('This would change', preview)}\n--expect is ${expect}, so nothing was changed.`,
    );
  if (dryRun || preview.devices === 0)
    return print({ json }, preview, (outcome) => describeOutcome(`This would ${deed.action}`, outcome));
  if (!yes) {
    warn(describeOutcome(`This would ${deed.action}`, preview));
    if (!process.stdin.isTTY || !process.stderr.isTTY)
      throw new UsageError('There is no terminal on which to ask, so nothing was changed. Add --yes to go ahead.');
    await confirm('Go ahead?', {});
  }
  const outcome = await client.call(bulk.applyBulk, { body: { ...body, expect: preview.devices } });
  print({ json }, outcome, () => describeOutcome(ACTIONS[deed.action].done, outcome));
}

function describeOutcome(opening: string, { devices, serials, passedOver }: BulkOutcome): string {
  if (devices === 0) return lines('There is nothing to change.', passedOver ?? 'No device fits the filter.');
  return lines(`${opening} ${counted(devices, 'device')}: ${someOf(serials, devices)}.`, passedOver);
}
