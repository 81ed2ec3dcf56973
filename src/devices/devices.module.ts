import { Module } from '@nestjs/common';
import { AccessModule } from '../access/access.module.ts';
import { EventsModule } from '../events/events.module.ts';
import { GroupsModule } from '../groups/groups.module.ts';
import { ModelsModule } from '../models/models.module.ts';
import { CountingModule } from '../counting/counting.module.ts';
import { BulkController } from './bulk.controller.ts';
import { BulkService } from './bulk.service.ts';
import { DeviceControlsService } from './device-controls.service.ts';
import { DeviceFiltersService } from './device-filters.service.ts';
import { DevicesController } from './devices.controller.ts';
import { DevicesService } from './devices.service.ts';
import { EnrollmentService } from './enrollment.service.ts';
import { EnrollmentTokensController } from './enrollment-tokens.controller.ts';
import { EnrollmentTokensService } from './enrollment-tokens.service.ts';
import { FleetService } from './fleet.service.ts';
import { IdentityController } from './identity.controller.ts';
import { IdentityService } from './identity.service.ts';
import { SignInStore } from './sign-in-store.ts';

@Module({
  imports: [AccessModule, EventsModule, GroupsModule, ModelsModule, CountingModule],
  controllers: [DevicesController, BulkController, EnrollmentTokensController, IdentityController],
  providers: [
    DevicesService,
    DeviceControlsService,
    DeviceFiltersService,
    BulkService,
    FleetService,
    EnrollmentTokensService,
    EnrollmentService,
    IdentityService,
    SignInStore,
  ],
})
export class DevicesModule {}
