import { Controller } from '@nestjs/common';
import { type Call, Input, Route } from '../platform/http/route.ts';
import type { Answer } from '../protocol/api/endpoint.ts';
import { tenants as api } from '../protocol/api/access.ts';
import { TenantsService } from './tenants.service.ts';

@Controller()
export class TenantsController {
  constructor(private readonly tenants: TenantsService) {}

  @Route(api.list)
  list(@Input() { query }: Call<typeof api.list>): Answer<typeof api.list> {
    return this.tenants.list(query);
  }

  @Route(api.create)
  create(@Input() { actor, body }: Call<typeof api.create>): Answer<typeof api.create> {
    return this.tenants.create(actor, body.name);
  }

  @Route(api.update)
  update(@Input() { actor, body }: Call<typeof api.update>): Answer<typeof api.update> {
    return this.tenants.update(actor, body);
  }
}
