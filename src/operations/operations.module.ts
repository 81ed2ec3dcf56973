import { Module } from '@nestjs/common';
import { ReleasesModule } from '../releases/releases.module.ts';
import { HealthService } from './health.service.ts';
import { HousekeepingService } from './housekeeping.service.ts';
import { MetricsService } from './metrics.service.ts';
import { SystemController } from './system.controller.ts';

@Module({
  imports: [ReleasesModule],
  controllers: [SystemController],
  providers: [HealthService, MetricsService, HousekeepingService],
})
export class OperationsModule {}
