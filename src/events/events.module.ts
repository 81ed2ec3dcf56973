import { Module } from '@nestjs/common';
import { TimelineService } from './timeline.service.ts';

@Module({ providers: [TimelineService], exports: [TimelineService] })
export class EventsModule {}
