import { Controller } from '@nestjs/common';
import { type Call, Input, Route } from '../platform/http/route.ts';
import type { Answer } from '../protocol/api/endpoint.ts';
import { models as api } from '../protocol/api/models.ts';
import { ModelsService } from './models.service.ts';

@Controller()
export class ModelsController {
  constructor(private readonly models: ModelsService) {}

  @Route(api.list)
  list(@Input() { actor, query }: Call<typeof api.list>): Answer<typeof api.list> {
    return this.models.list(actor, query);
  }

  @Route(api.create)
  create(@Input() { actor, body }: Call<typeof api.create>): Answer<typeof api.create> {
    return this.models.create(actor, body);
  }

  @Route(api.get)
  get(@Input() { actor, params }: Call<typeof api.get>): Answer<typeof api.get> {
    return this.models.get(actor, params.model);
  }

  @Route(api.update)
  update(@Input() { actor, params, body }: Call<typeof api.update>): Answer<typeof api.update> {
    return this.models.update(actor, params.model, body);
  }

  @Route(api.remove)
  remove(@Input() { actor, params }: Call<typeof api.remove>): Answer<typeof api.remove> {
    return this.models.remove(actor, params.model);
  }

  @Route(api.trust)
  trust(@Input() { actor, params, body }: Call<typeof api.trust>): Answer<typeof api.trust> {
    return this.models.trust(actor, params.model, body.certificates);
  }

  @Route(api.distrust)
  distrust(@Input() { actor, params }: Call<typeof api.distrust>): Answer<typeof api.distrust> {
    return this.models.distrust(actor, params.model, params.fingerprint);
  }
}
