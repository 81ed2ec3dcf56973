import { type Command, Option, type OptionValues } from '@commander-js/extra-typings';
import { DEVICE_STATUSES, type DeviceFilter, KEY_STATES } from '../../protocol/api/device-filter.ts';
import { ATTENTIONS, DEVICE_STATES, NEEDS } from '../../protocol/states.ts';
import { asWhere } from '../../protocol/where.ts';
import { condition, repeated } from './arguments.ts';

/** Adds the options that choose devices. */
export const withDeviceFilter = <Args extends unknown[], Options extends OptionValues>(
  command: Command<Args, Options>,
) =>
  command
    .option('--search <text>', 'part of a serial')
    .option('--model <name>', 'devices of this model')
    .option('--group <name>', 'devices in this group')
    .option('--release <v>', 'devices that run this release')
    .addOption(new Option('--state <state>', 'devices in this state').choices(DEVICE_STATES))
    .addOption(new Option('--status <status>', '"pending" awaits approval').choices(DEVICE_STATUSES))
    .addOption(
      new Option('--need <why>', 'devices that need a person, as the fleet summary counts them').choices([
        ...NEEDS,
        'any',
      ] as const),
    )
    .addOption(new Option('--attention <why>', 'devices with this mark, revoked ones too').choices(ATTENTIONS))
    .addOption(new Option('--firmware <kind>', 'devices that run a blocked release').choices(['blocked'] as const))
    .addOption(new Option('--key <state>', 'devices with no key, or with one on offer').choices(KEY_STATES))
    .option(
      '--where <condition>',
      'KEY=A,B or KEY!=A,B on a label, an attribute, release or state; repeats, and all must hold',
      repeated(condition),
    );

/** Those options as the API takes them. */
export const filterOf = ({ where, ...fields }: DeviceFilter) => ({
  ...fields,
  ...(where && { where: asWhere(where) }),
});
