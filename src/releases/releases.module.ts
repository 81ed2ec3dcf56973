import { Module } from '@nestjs/common';
import { ModelsModule } from '../models/models.module.ts';
import { ReleaseBlobsService } from './release-blobs.service.ts';
import { ReleasesController } from './releases.controller.ts';
import { ReleasesService } from './releases.service.ts';
import { UploadService } from './upload.service.ts';

@Module({
  imports: [ModelsModule],
  controllers: [ReleasesController],
  providers: [ReleasesService, ReleaseBlobsService, UploadService],
  exports: [ReleasesService, ReleaseBlobsService],
})
export class ReleasesModule {}
