import { Controller } from '@nestjs/common';
import { type Call, Input, Route } from '../platform/http/route.ts';
import type { Answer } from '../protocol/api/endpoint.ts';
import { groups as api } from '../protocol/api/groups.ts';
import { GroupsService } from './groups.service.ts';

@Controller()
export class GroupsController {
  constructor(private readonly groups: GroupsService) {}

  @Route(api.list)
  list(@Input() { actor, query }: Call<typeof api.list>): Answer<typeof api.list> {
    return this.groups.list(actor, query);
  }

  @Route(api.create)
  create(@Input() { actor, body }: Call<typeof api.create>): Answer<typeof api.create> {
    return this.groups.create(actor, body);
  }

  @Route(api.get)
  get(@Input() { actor, params }: Call<typeof api.get>): Answer<typeof api.get> {
    return this.groups.get(actor, params.group);
  }

  @Route(api.update)
  update(@Input() { actor, params, body }: Call<typeof api.update>): Answer<typeof api.update> {
    return this.groups.update(actor, params.group, body);
  }

  @Route(api.remove)
  remove(@Input() { actor, params }: Call<typeof api.remove>): Answer<typeof api.remove> {
    return this.groups.remove(actor, params.group);
  }

  @Route(api.count)
  count(@Input() { actor, body }: Call<typeof api.count>): Answer<typeof api.count> {
    return this.groups.count(actor, body.filter);
  }
}
