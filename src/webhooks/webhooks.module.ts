import { Module } from '@nestjs/common';
import { OutboxService } from './outbox.service.ts';
import { WebhooksController } from './webhooks.controller.ts';
import { WebhooksService } from './webhooks.service.ts';

@Module({ controllers: [WebhooksController], providers: [WebhooksService, OutboxService] })
export class WebhooksModule {}
