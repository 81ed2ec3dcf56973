import { Module } from '@nestjs/common';
import { CountingService } from './counting.service.ts';

@Module({ providers: [CountingService], exports: [CountingService] })
export class CountingModule {}
