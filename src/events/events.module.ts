import { Module } from '@nestjs/common';
import { AuditController } from './audit.controller.ts';
import { AuditService } from './audit.service.ts';
import { TimelineService } from './timeline.service.ts';

@Module({ controllers: [AuditController], providers: [TimelineService, AuditService], exports: [TimelineService] })
export class EventsModule {}
