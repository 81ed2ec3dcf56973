import { Controller } from '@nestjs/common';
import { type Call, Input, Route } from '../platform/http/route.ts';
import type { Answer } from '../protocol/api/endpoint.ts';
import { tokens as api } from '../protocol/api/access.ts';
import { ApiTokensService } from './api-tokens.service.ts';

@Controller()
export class ApiTokensController {
  constructor(private readonly tokens: ApiTokensService) {}

  @Route(api.list)
  list(@Input() { actor, query }: Call<typeof api.list>): Answer<typeof api.list> {
    return this.tokens.list(actor, query);
  }

  @Route(api.create)
  create(@Input() { actor, body }: Call<typeof api.create>): Answer<typeof api.create> {
    return this.tokens.create(actor, body);
  }

  @Route(api.revoke)
  revoke(@Input() { actor, params }: Call<typeof api.revoke>): Answer<typeof api.revoke> {
    return this.tokens.revoke(actor, params.token);
  }
}
