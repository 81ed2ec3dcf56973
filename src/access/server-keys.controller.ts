import { Controller } from '@nestjs/common';
import { type Call, Input, Route } from '../platform/http/route.ts';
import type { Answer } from '../protocol/api/endpoint.ts';
import { serverKeys as api } from '../protocol/api/access.ts';
import { KeyRotationService } from './key-rotation.service.ts';

@Controller()
export class ServerKeysController {
  constructor(private readonly keys: KeyRotationService) {}

  @Route(api.list)
  list(): Answer<typeof api.list> {
    return this.keys.list();
  }

  @Route(api.rotate)
  rotate(@Input() { actor }: Call<typeof api.rotate>): Answer<typeof api.rotate> {
    return this.keys.rotate(actor);
  }

  @Route(api.retire)
  retire(@Input() { actor, params, query }: Call<typeof api.retire>): Answer<typeof api.retire> {
    return this.keys.retire(actor, params.id, query.force);
  }

  @Route(api.expireTokens)
  expireTokens(@Input() { actor }: Call<typeof api.expireTokens>): Answer<typeof api.expireTokens> {
    return this.keys.expireTokens(actor);
  }
}
