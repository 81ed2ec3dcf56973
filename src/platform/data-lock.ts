import { link, mkdir, readFile, rm, writeFile } from 'node:fs/promises';
import { join } from 'node:path';
import { errorCode, messageOf, StartupError } from './startup-error.ts';

/** Claims a data folder for this process, and returns the way to give it up. A dead holder's claim is void. */
export async function lockDataDir(dataDir: string): Promise<() => Promise<void>> {
  const path = join(dataDir, 'twinbank.lock');
  const draft = `${path}.${process.pid}`;
  await ensureDataDir(dataDir, () => identityOf(process.pid).then((own) => writeFile(draft, own ?? '')));
  try {
    // A link appears whole or not at all, so nobody reads a half-written claim.
    while (await link(draft, path).then(() => false, isTaken)) {
      const claim = await readFile(path, 'utf8').catch(() => '');
      const pid = parseInt(claim);
      if (pid > 0 && (await identityOf(pid)) === claim) {
        throw new StartupError(
          `The data folder ${dataDir} is in use by process ${pid}. Stop it, or pass another --data-dir.`,
        );
      }
      await rm(path, { force: true });
    }
  } finally {
    await rm(draft, { force: true });
  }
  return () => rm(path, { force: true });
}

/** Makes the folder, and turns a failure to make it or to write in it into one clear line. */
export async function ensureDataDir(dataDir: string, write: () => Promise<unknown>): Promise<void> {
  try {
    await mkdir(dataDir, { recursive: true, mode: 0o700 });
    await write();
  } catch (error) {
    throw new StartupError(`Cannot use ${dataDir} as the data folder (${messageOf(error)}). Pass another --data-dir.`);
  }
}

function isTaken(error: unknown): true {
  if (errorCode(error) === 'EEXIST') return true;
  throw error;
}

/** Ids are reused after a restart of the machine, so Linux's start time goes with them. Null for a dead process. */
async function identityOf(pid: number): Promise<string | null> {
  if (process.platform === 'linux') {
    const stat = await readFile(`/proc/${pid}/stat`, 'utf8').catch(() => null);
    const fields = stat?.slice(stat.lastIndexOf(')') + 2).split(' ');
    return fields && fields[0] !== 'Z' ? `${pid} ${fields[19]}` : null;
  }
  try {
    process.kill(pid, 0);
  } catch (error) {
    if (errorCode(error) === 'ESRCH') return null;
  }
  return String(pid);
}
