import { Controller } from '@nestjs/common';
import { type Call, Input, Route } from '../platform/http/route.ts';
import type { Answer } from '../protocol/api/endpoint.ts';
import { releases as api } from '../protocol/api/releases.ts';
import { RecallsService } from './recalls.service.ts';

@Controller()
export class RecallsController {
  constructor(private readonly recalls: RecallsService) {}

  @Route(api.get)
  get(@Input() { actor, params }: Call<typeof api.get>): Answer<typeof api.get> {
    return this.recalls.report(actor, params);
  }

  @Route(api.recallPaths)
  paths(@Input() { actor, params, query }: Call<typeof api.recallPaths>): Answer<typeof api.recallPaths> {
    return this.recalls.paths(actor, params, query.fallback);
  }

  @Route(api.recall)
  recall(@Input() { actor, params, body }: Call<typeof api.recall>): Answer<typeof api.recall> {
    return this.recalls.recall(actor, params, body);
  }
}
