import { Injectable, type OnModuleDestroy } from '@nestjs/common';
import { dueModels } from '../counting/counting.repository.ts';
import { Clock } from '../platform/clock.ts';
import { Database } from '../platform/database/database.ts';
import { Jobs } from '../platform/jobs/jobs.ts';
import { type Due, Sweep, type Timetable } from '../platform/jobs/sweep.ts';
import { Routines } from '../platform/routines.ts';
import { Settings } from '../platform/settings.ts';
import { DriverService } from './driver.service.ts';

const SWEEP_MS = { worker: 200, api: 2000 };

/**
 * Has a worker attend to each model when something has changed in it, or a time has come. Only a worker's turn that
 * ends puts that time forward, so the time since then is how long the model has gone unjudged, whatever the cause.
 */
@Injectable()
export class SweepService implements Timetable, OnModuleDestroy {
  /** The models that are being attended to here, and whether another job for each has come meanwhile. */
  private readonly underWay = new Map<string, boolean>();
  private readonly sweep: Sweep;

  constructor(
    private readonly db: Database,
    private readonly driver: DriverService,
    jobs: Jobs,
    clock: Clock,
    routines: Routines,
    settings: Settings,
  ) {
    this.sweep = new Sweep('advance-rollout', this, jobs, clock);
    routines.add('worker', 'look for rollouts that are due', SWEEP_MS.worker, () => this.sweep.run());
    // With no worker at all, a verdict must still come to be overdue.
    if (!settings.hasDuty('worker'))
      routines.add('api', 'note what is due', SWEEP_MS.api, () => this.dueBy(clock.now()));
  }

  onModuleDestroy(): Promise<void> {
    return this.sweep.stop();
  }

  dueBy(now: Date): Promise<Due[]> {
    return dueModels(this.db, now);
  }

  async nextFor(modelId: string): Promise<Date | null> {
    return (await this.db.dueModel.findUnique({ where: { modelId } }))?.dueAt ?? null;
  }

  async perform(modelId: string): Promise<void> {
    const isUnderWay = this.underWay.has(modelId);
    this.underWay.set(modelId, isUnderWay);
    if (isUnderWay) return;
    try {
      await this.driver.attend(modelId);
      if (this.underWay.get(modelId)) await this.driver.attend(modelId);
    } finally {
      this.underWay.delete(modelId);
    }
  }
}
