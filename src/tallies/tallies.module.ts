import { Module } from '@nestjs/common';
import { TalliesService } from './tallies.service.ts';

@Module({ providers: [TalliesService], exports: [TalliesService] })
export class TalliesModule {}
