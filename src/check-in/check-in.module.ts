import { Module } from '@nestjs/common';
import { AccessModule } from '../access/access.module.ts';
import { ReleasesModule } from '../releases/releases.module.ts';
import { CheckInService } from './check-in.service.ts';
import { DeviceReader } from './device-reader.ts';
import { DeviceWriter } from './device-writer.ts';
import { DownloadController } from './download.controller.ts';
import { DownloadService } from './download.service.ts';
import { ModelCache } from './model-cache.ts';
import { PresenceService } from './presence.service.ts';
import { SignedAnswerService } from './signed-answer.service.ts';

@Module({
  imports: [AccessModule, ReleasesModule],
  controllers: [DownloadController],
  providers: [
    CheckInService,
    SignedAnswerService,
    DownloadService,
    PresenceService,
    DeviceReader,
    DeviceWriter,
    ModelCache,
  ],
})
export class CheckInModule {}
