import { Module } from '@nestjs/common';
import { CountingModule } from '../counting/counting.module.ts';
import { ModelsModule } from '../models/models.module.ts';
import { CatalogCache } from './catalog-cache.ts';
import { ReleaseBlobsService } from './release-blobs.service.ts';
import { ReleasesController } from './releases.controller.ts';
import { ReleasesService } from './releases.service.ts';
import { UploadService } from './upload.service.ts';

@Module({
  imports: [CountingModule, ModelsModule],
  controllers: [ReleasesController],
  providers: [CatalogCache, ReleasesService, ReleaseBlobsService, UploadService],
  exports: [CatalogCache, ReleasesService, ReleaseBlobsService],
})
export class ReleasesModule {}
