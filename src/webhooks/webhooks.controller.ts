import { Controller } from '@nestjs/common';
import { type Call, Input, Route } from '../platform/http/route.ts';
import type { Answer } from '../protocol/api/endpoint.ts';
import { webhooks as api } from '../protocol/api/webhooks.ts';
import { WebhooksService } from './webhooks.service.ts';

@Controller()
export class WebhooksController {
  constructor(private readonly webhooks: WebhooksService) {}

  @Route(api.list)
  list(@Input() { actor, query }: Call<typeof api.list>): Answer<typeof api.list> {
    return this.webhooks.list(actor, query);
  }

  @Route(api.create)
  create(@Input() { actor, body }: Call<typeof api.create>): Answer<typeof api.create> {
    return this.webhooks.create(actor, body);
  }

  @Route(api.deliveries)
  deliveries(@Input() { actor, params, query }: Call<typeof api.deliveries>): Answer<typeof api.deliveries> {
    return this.webhooks.deliveries(actor, params.id, query);
  }

  @Route(api.test)
  test(@Input() { actor, params }: Call<typeof api.test>): Answer<typeof api.test> {
    return this.webhooks.test(actor, params.id);
  }

  @Route(api.remove)
  remove(@Input() { actor, params }: Call<typeof api.remove>): Answer<typeof api.remove> {
    return this.webhooks.remove(actor, params.id);
  }
}
