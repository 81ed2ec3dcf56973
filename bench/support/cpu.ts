import { readdirSync, readFileSync } from 'node:fs';

const TICKS_PER_SECOND = 100;

/** Null for a process that has just ended. */
function statOf(pid) {
  try {
    const text = readFileSync(`/proc/${pid}/stat`, 'utf8');
    const fields = text.slice(text.lastIndexOf(')') + 2).split(' ');
    const [user, system, childrenUser, childrenSystem] = fields.slice(11, 15).map(Number);
    return { pid: Number(pid), parent: Number(fields[1]), ticks: user + system + childrenUser + childrenSystem };
  } catch {
    return null;
  }
}

/** The CPU seconds of a process and its children, also of those that have ended, as PostgreSQL's backends do. Linux only. */
function cpuSeconds(pid, stats) {
  const family = stats.filter((stat) => stat?.pid === pid || stat?.parent === pid);
  if (family.length === 0) throw new Error(`Process ${pid} has ended.`);
  return family.reduce((sum, { ticks }) => sum + ticks, 0) / TICKS_PER_SECOND;
}

function readAll(pids) {
  const stats = readdirSync('/proc')
    .filter((name) => /^\d+$/.test(name))
    .map(statOf);
  return Object.entries(pids).map(([name, pid]) => [name, cpuSeconds(pid, stats)]);
}

/** Adds to the result of the work the CPU seconds that each of the named processes used meanwhile. */
export async function withCpu(pids, work) {
  const before = Object.fromEntries(readAll(pids));
  const result = await work();
  return { ...result, cpu: Object.fromEntries(readAll(pids).map(([name, used]) => [name, used - before[name]])) };
}
