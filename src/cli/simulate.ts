import { randomBytes, X509Certificate } from 'node:crypto';
import { setTimeout as sleep } from 'node:timers/promises';
import { Command, Option } from '@commander-js/extra-typings';
import { MAX_BANKS } from '../formats/metadata-layout.ts';
import { enrollmentTokens } from '../protocol/api/enrollment.ts';
import { models } from '../protocol/api/models.ts';
import { UBOOT_BEHAVIOURS } from '../protocol/states.ts';
import { type BoardSpec, DEFAULT_SPEC, type Firmware } from '../simulator/board/spec.ts';
import { factoryFirmware } from '../simulator/board/storage.ts';
import { everyShare, type Fault, FAULT_KINDS } from '../simulator/faults.ts';
import { Fleet } from '../simulator/fleet.ts';
import { duration, guid, invalid, jsonOption, listOf, pair, repeated, wholeNumber } from './arguments.ts';
import { UsageError } from './failure.ts';
import { readTrustList } from './files.ts';
import { untilStopped } from './lifetime.ts';
import { print, tallied, warn } from './output.ts';
import { remote, serverUrl } from './remote.ts';

const FAILS_LATE_SECONDS = 5;

const command = () =>
  new Command('simulate')
    .description('run simulated boards against a server')
    .option('--url <url>', 'the server (default: TWINBANK_URL)')
    .option('--model <name>', 'build the boards like this model, and make an enrollment token; needs TWINBANK_TOKEN')
    .option('--enrollment-token <token>', 'enroll with this token')
    .option('--banks <n>', 'number of banks', wholeNumber(2, MAX_BANKS))
    .option('--image <guid...>', 'image types in index order', repeated(guid))
    .option('--trust <cert...>', 'certificates that the boards trust; with none, they check no signature')
    .addOption(new Option('--uboot <behaviour>').choices(UBOOT_BEHAVIOURS))
    .addOption(new Option('--metadata-version <n>', 'default: 2, or 1 for older U-Boot').choices(['1', '2']))
    .option('--devices <n>', 'how many', wholeNumber(1, 100_000), 20)
    .option('--serial-prefix <text>', 'default: sim- and four random digits')
    .option('--attribute <key=values>', 'deal out these comma-separated values; repeats', repeated(pair))
    .option(
      '--fault <kind:firmware[:share]>',
      `${FAULT_KINDS.join(', ')}; in a firmware version or payload hash; repeats`,
      repeated(fault),
    )
    .option('--terse', 'leave the optional fields out of reports')
    .option('--poll <duration>', 'report at least this often', duration, 2)
    .option('--duration <duration>', 'stop after this long (default: at Ctrl-C)', duration)
    .addOption(jsonOption());

type Options = ReturnType<ReturnType<typeof command>['opts']>;

export const simulateCommand = () =>
  command().action(async (options) => {
    const signal = untilStopped();
    const spec = await specOf(options);
    let lastError = '';
    const fleet = new Fleet({
      url: serverUrl(options.url),
      enrollmentToken: await enrollmentTokenOf(options),
      spec,
      // The boards' keys die with this process, so each run needs serials of its own.
      serialPrefix: options.serialPrefix ?? `sim-${randomBytes(2).toString('hex')}-`,
      attributesOf: (board) =>
        Object.fromEntries(
          (options.attribute ?? []).map(([key, values]) => [key, dealt(listOf(String)(values), board)]),
        ),
      terse: options.terse,
      maxPollSeconds: options.poll,
      onError: ({ message }) => message !== lastError && warn((lastError = message)),
    });
    fleet.faults.push(...(options.fault ?? []));
    try {
      await fleet.add(options.devices);
      await showTally(fleet, signal, Date.now() + (options.duration ?? Infinity) * 1000);
    } finally {
      await fleet.stop();
    }
    const boards = fleet.devices.map(({ options: { serial }, board }) => ({ serial, ...board.active }));
    print(options, { flash: fleet.tally(nameOf), boards }, ({ flash }) => `On flash: ${tallied(flash)}.`);
  });

async function showTally(fleet: Fleet, signal: AbortSignal, until: number): Promise<void> {
  for (let shown = ''; !signal.aborted && Date.now() < until; await sleep(250)) {
    const tally = tallied(fleet.tally(nameOf));
    if (tally !== shown) warn(`${new Date().toTimeString().slice(0, 8)}  ${(shown = tally)}`);
  }
}

async function specOf(options: Options): Promise<BoardSpec> {
  const model = options.model
    ? await remote(options.url).call(models.get, { params: { model: options.model } })
    : undefined;
  const imageTypes = options.image ?? model?.imageTypes;
  if (!imageTypes) throw new UsageError('Give --model, or --image and --enrollment-token.');
  const uboot = options.uboot ?? model?.uboot ?? DEFAULT_SPEC.uboot;
  const ofModel = model && !model.allowUnsigned ? model.certificates.map(({ pem }) => new X509Certificate(pem)) : null;
  return {
    ...DEFAULT_SPEC,
    ...(model && { trialLimit: model.trialLimit, updateBankRule: model.updateBankRule }),
    uboot,
    imageTypes,
    banks: options.banks ?? model?.banks ?? DEFAULT_SPEC.banks,
    metadataVersion: options.metadataVersion === '1' || uboot !== 'current' ? 1 : 2,
    trusted: options.trust ? await readTrustList(options.trust) : ofModel,
  };
}

async function enrollmentTokenOf({ enrollmentToken, model, url, devices }: Options): Promise<string> {
  if (enrollmentToken) return enrollmentToken;
  if (!model) throw new UsageError('Give --enrollment-token, or --model to have one made.');
  return (await remote(url).call(enrollmentTokens.create, { body: { model, name: 'simulator', maxUses: devices } }))
    .token;
}

function fault(text: string): Fault {
  const [name, firmware = '', share = '100%'] = text.toLowerCase().split(':');
  const kind = FAULT_KINDS.find((known) => known === name);
  if (!kind || !/^[0-9a-f]+$/.test(firmware) || !/^\d+(\.\d+)?%$/.test(share)) {
    invalid(`KIND:FIRMWARE[:SHARE], such as fails-health:11:30%, with one of ${FAULT_KINDS.join(', ')}`);
  }
  return {
    kind,
    isIn: ({ version, sha256 }) =>
      String(version) === firmware || (firmware.length >= 8 && sha256.startsWith(firmware)),
    showsOn: everyShare(parseFloat(share) / 100),
    afterSeconds: FAILS_LATE_SECONDS,
  };
}

const dealt = (values: string[], board: number) => values[board % values.length] ?? '';

function nameOf([first]: Firmware[]): string {
  if (!first) return 'with damaged metadata';
  return first.sha256 === factoryFirmware(0).sha256
    ? 'factory'
    : `version ${first.version} (${first.sha256.slice(0, 8)})`;
}
