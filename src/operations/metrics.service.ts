import { Injectable } from '@nestjs/common';
import { collectDefaultMetrics, Counter, Gauge, Registry } from 'prom-client';
import { Clock } from '../platform/clock.ts';
import { Database } from '../platform/database/database.ts';
import { within } from '../platform/deadline.ts';
import { Jobs } from '../platform/jobs/jobs.ts';
import { Log } from '../platform/log.ts';
import { Meters } from '../platform/meters.ts';
import { HealthService } from './health.service.ts';
import { type Reading, READINGS, type Sample } from './readings.ts';

/** Prometheus gives a scrape 10 s by default, and checking its token may have taken 2 s. */
const PATIENCE_MS = 6000;

/** A gauge that cannot be read in time is left out and counted, and the rest of the scrape goes out. */
@Injectable()
export class MetricsService {
  private readonly registry = new Registry();
  /** Each brings one gauge up to date, and says whether it could. */
  private readonly refreshers: (() => Promise<boolean>)[] = [];
  private readonly unread: Gauge;

  constructor(
    private readonly db: Database,
    private readonly clock: Clock,
    private readonly log: Log,
    meters: Meters,
    health: HealthService,
    jobs: Jobs,
  ) {
    collectDefaultMetrics({ register: this.registry, eventLoopMonitoringPrecision: 100 });
    this.counters('check_ins_total', 'Check-ins by result.', 'result', meters.checkIns);
    this.counters('orders_total', 'Orders sent, repeats included.', 'kind', meters.orders);
    this.counters('problems_total', 'Requests refused or failed.', 'status', meters.problems);
    this.counter('check_in_seconds_total', 'Time spent answering check-ins.', () => meters.checkInSeconds);
    this.counter('job_failures_total', 'Attempts at a job that failed.', () => jobs.failures);
    this.counter(
      'routine_failures_total',
      'Failed runs of the sweeps and of other periodic work.',
      () => meters.routineFailures,
    );
    this.gauge({ name: 'check_ins_under_way', help: 'Check-ins being answered.' }, () =>
      Promise.resolve([{ value: meters.checkInsUnderWay }]),
    );
    this.gauge({ name: 'dependency_up', help: 'Whether this process can reach it.', label: 'dependency' }, async () =>
      Object.entries(await health.dependencies()).map(([dependency, up]) => ({ dependency, value: Number(up) })),
    );
    for (const reading of READINGS) this.gauge(reading, this.readerOf(reading));
    this.unread = new Gauge(this.describe('metrics_unread', 'Gauges that this scrape could not read, and leaves out.'));
  }

  async scrape(): Promise<string> {
    const refreshed = await Promise.all(this.refreshers.map((refresh) => refresh()));
    this.unread.set(refreshed.filter((isRead) => !isRead).length);
    return this.registry.metrics();
  }

  private describe(name: string, help: string, label?: string) {
    return { name: `twinbank_${name}`, help, labelNames: label ? [label] : [], registers: [this.registry] };
  }

  private counter(name: string, help: string, read: () => number): void {
    new Counter({
      ...this.describe(name, help),
      collect() {
        this.reset();
        this.inc(read());
      },
    });
  }

  private counters(name: string, help: string, label: string, counts: Partial<Record<string, number>>): void {
    new Counter({
      ...this.describe(name, help, label),
      collect() {
        this.reset();
        for (const [key, value] of Object.entries(counts)) this.inc({ [label]: key }, value);
      },
    });
  }

  private gauge({ name, help, label }: Omit<Reading, 'read'>, read: () => Promise<Sample[]>): void {
    const gauge = new Gauge(this.describe(name, help, label));
    const warn = this.log.throttledWarning(`Could not read the metric twinbank_${name}.`);
    this.refreshers.push(async () => {
      const samples = await within(PATIENCE_MS, 'Its source', read()).catch(warn);
      gauge.reset();
      // A reset leaves a gauge with no labels at 0, which would read as good news.
      gauge.remove({});
      for (const { value, ...labels } of samples ?? []) gauge.set(labels, value);
      return samples !== undefined;
    });
  }

  /** Scrapes share a query that is under way, so that they do not pile up on a slow database. */
  private readerOf({ read }: Reading): () => Promise<Sample[]> {
    const after = (ms: number) => this.clock.now().getTime() + ms;
    let last: { samples: Promise<Sample[]>; servesUntil: number } | undefined;
    return () => {
      if (last && after(0) < last.servesUntil) return last.samples;
      const query = { samples: read(this.db, this.clock.now()), servesUntil: after(5 * PATIENCE_MS) };
      const end = () => (query.servesUntil = 0);
      query.samples.then(end, end);
      last = query;
      return query.samples;
    };
  }
}
