import type { Report } from '../../protocol/report.ts';

/** The run of the OS that a device last reported from, and the runs before it. */
export interface Boot {
  id: string;
  /** As of the last report that changed anything. */
  uptimeSeconds: number;
  formerIds: string[];
  /** A report that seemed to have been overtaken. If its boot goes on reporting, it had not been. */
  lateReport: { bootId: string; uptimeSeconds: number } | null;
  /** The times of recent reboots that no order asked for. */
  unorderedReboots: number[];
}

type Uptime = Pick<Report, 'bootId' | 'uptimeSeconds'>;

const REMEMBERED_BOOTS = 4;
const REBOOT_LOOP = { reboots: 4, withinMs: 6 * 3_600_000 };

export const firstBoot = (id: string): Boot => ({
  id,
  uptimeSeconds: 0,
  formerIds: [],
  lateReport: null,
  unorderedReboots: [],
});

/** A report from an earlier boot, or from earlier in this one, unless that boot has gone on reporting since. */
export function isLate(boot: Boot, { bootId, uptimeSeconds }: Uptime): boolean {
  const overtaken = bootId === boot.id ? uptimeSeconds < boot.uptimeSeconds : boot.formerIds.includes(bootId);
  return overtaken && !(boot.lateReport?.bootId === bootId && uptimeSeconds > boot.lateReport.uptimeSeconds);
}

export const withLateReport = (boot: Boot, { bootId, uptimeSeconds }: Uptime): Boot => ({
  ...boot,
  lateReport: { bootId, uptimeSeconds },
});

export const hasRebooted = (boot: Boot, { bootId }: Uptime) => bootId !== boot.id && !boot.formerIds.includes(bootId);

export function nextBoot(boot: Boot, report: Uptime, rebootOrdered: boolean, now: number): Boot {
  const { bootId: id, uptimeSeconds } = report;
  const formerIds =
    id === boot.id
      ? boot.formerIds
      : [...boot.formerIds.filter((former) => former !== id), boot.id].slice(-REMEMBERED_BOOTS);
  const unorderedReboots =
    hasRebooted(boot, report) && !rebootOrdered
      ? [...boot.unorderedReboots, now].slice(-REBOOT_LOOP.reboots)
      : boot.unorderedReboots;
  return { id, uptimeSeconds, formerIds, lateReport: null, unorderedReboots };
}

/** Reboots that came between two reports, and are known only from the board's count of starts. */
export function withUnseenReboots(boot: Boot, count: number, since: number, now: number): Boot {
  if (count <= 0) return boot;
  const from = Math.max(since, ...boot.unorderedReboots.filter((at) => at < now));
  const times = Array.from({ length: Math.min(count, REBOOT_LOOP.reboots) }, (_, index) =>
    Math.round(now - ((index + 1) * (now - from)) / (count + 1)),
  );
  return {
    ...boot,
    unorderedReboots: [...boot.unorderedReboots, ...times].sort((a, b) => a - b).slice(-REBOOT_LOOP.reboots),
  };
}

const recentReboots = ({ unorderedReboots }: Boot, now: number, after = -Infinity) =>
  unorderedReboots.filter((at) => at > after && now - at < REBOOT_LOOP.withinMs);

/** The mean time from one reboot to the next, if so many have come lately that they are a loop. */
export function loopsEveryMs(boot: Boot, now: number, after?: number, least = REBOOT_LOOP.reboots): number | null {
  const times = recentReboots(boot, now, after);
  return times.length < least ? null : (Math.max(...times) - Math.min(...times)) / (times.length - 1);
}
