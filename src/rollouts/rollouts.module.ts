import { Module } from '@nestjs/common';
import { CountingModule } from '../counting/counting.module.ts';
import { EventsModule } from '../events/events.module.ts';
import { GroupsModule } from '../groups/groups.module.ts';
import { ModelsModule } from '../models/models.module.ts';
import { ReleasesModule } from '../releases/releases.module.ts';
import { AmendmentsService } from './amendments.service.ts';
import { DriverService } from './driver.service.ts';
import { ExplanationsController } from './explanation/explanations.controller.ts';
import { ExplanationsService } from './explanation/explanations.service.ts';
import { LaunchService } from './launch.service.ts';
import { RecallsController } from './recalls.controller.ts';
import { RecallsService } from './recalls.service.ts';
import { RolloutControlsService } from './rollout-controls.service.ts';
import { RolloutsController } from './rollouts.controller.ts';
import { RolloutsService } from './rollouts.service.ts';
import { SweepService } from './sweep.service.ts';

@Module({
  imports: [CountingModule, EventsModule, GroupsModule, ModelsModule, ReleasesModule],
  controllers: [RolloutsController, ExplanationsController, RecallsController],
  providers: [
    RolloutsService,
    LaunchService,
    RolloutControlsService,
    AmendmentsService,
    ExplanationsService,
    RecallsService,
    DriverService,
    SweepService,
  ],
  exports: [ExplanationsService],
})
export class RolloutsModule {}
