import { Command, CommanderError, type CommandUnknownOpts } from '@commander-js/extra-typings';
import { VERSION } from '../platform/package-root.ts';
import { StartupError } from '../platform/startup-error.ts';
import { ApiError, UnreachableError } from '../protocol/api/client.ts';
import { serverKeyCommand, tenantCommand, tokenCommand, whoamiCommand } from './access.ts';
import { backupCommand, restoreCommand } from './backup.ts';
import { capsuleCommand } from './capsule.ts';
import { demoCommand } from './demo.ts';
import { deviceCommand, fleetCommand } from './device.ts';
import { enrollmentTokenCommand } from './enrollment-token.ts';
import { Refusal, UsageError } from './failure.ts';
import { fileTrouble } from './files.ts';
import { groupCommand } from './group.ts';
import { inspectCommand } from './inspect.ts';
import { metadataCommand } from './metadata.ts';
import { modelCommand } from './model.ts';
import { warn } from './output.ts';
import { auditCommand, inventoryCommand } from './records.ts';
import { releaseCommand } from './release.ts';
import { replayCommand } from './replay.ts';
import { rolloutCommand } from './rollout.ts';
import { serveCommand } from './serve.ts';
import { simulateCommand } from './simulate.ts';
import { webhookCommand } from './webhook.ts';

const COMMANDS = [
  serveCommand,
  demoCommand,
  modelCommand,
  enrollmentTokenCommand,
  releaseCommand,
  rolloutCommand,
  groupCommand,
  deviceCommand,
  fleetCommand,
  inventoryCommand,
  tokenCommand,
  whoamiCommand,
  tenantCommand,
  serverKeyCommand,
  webhookCommand,
  auditCommand,
  backupCommand,
  restoreCommand,
  inspectCommand,
  capsuleCommand,
  metadataCommand,
  simulateCommand,
  replayCommand,
];

/** Runs the command line. Returns 0 for success, 1 for a refusal or a failed check, and 2 for wrong usage. */
export async function main(args: string[]): Promise<number> {
  const program = new Command('twinbank')
    .description(
      'Fleet OTA server for U-Boot boards with A/B firmware banks.\nRemote commands read TWINBANK_URL and TWINBANK_TOKEN.',
    )
    .version(VERSION)
    // Subcommands have a --version of their own.
    .enablePositionalOptions();
  for (const command of COMMANDS) program.addCommand(command());
  throwOnExit(program);
  try {
    await program.parseAsync(args, { from: 'user' });
    return 0;
  } catch (error) {
    return report(error);
  }
}

function throwOnExit(command: CommandUnknownOpts): void {
  command.exitOverride();
  command.commands.forEach(throwOnExit);
}

function report(error: unknown): number {
  // Commander has printed its own errors already, but not one that an action threw.
  if (error instanceof CommanderError && !error.message.startsWith('Expected')) return error.exitCode === 0 ? 0 : 2;
  const usage = error instanceof UsageError || error instanceof CommanderError;
  const known = usage || [Refusal, StartupError, ApiError, UnreachableError].some((kind) => error instanceof kind);
  const message = known ? (error as Error).message : fileTrouble(error);
  if (message === null) throw error;
  warn(`twinbank: ${message}`);
  return usage || (error instanceof ApiError && error.problem.code === 'invalid-request') ? 2 : 1;
}
