import { Controller, Req } from '@nestjs/common';
import type { FastifyRequest } from 'fastify';
import { type Call, Input, Route } from '../platform/http/route.ts';
import type { Answer } from '../protocol/api/endpoint.ts';
import { releases as api } from '../protocol/api/releases.ts';
import { receiveFiles } from './receive.ts';
import { ReleasesService } from './releases.service.ts';
import { UploadService } from './upload.service.ts';

@Controller()
export class ReleasesController {
  constructor(
    private readonly releases: ReleasesService,
    private readonly uploads: UploadService,
  ) {}

  @Route(api.list)
  list(@Input() { actor, query }: Call<typeof api.list>): Answer<typeof api.list> {
    return this.releases.list(actor, query);
  }

  @Route(api.upload)
  upload(
    @Input() { actor, params, query }: Call<typeof api.upload>,
    @Req() request: FastifyRequest,
  ): Answer<typeof api.upload> {
    return this.uploads.upload(actor, { ...params, ...query, receive: (folder) => receiveFiles(request, folder) });
  }

  @Route(api.clear)
  clear(@Input() { actor, params }: Call<typeof api.clear>): Answer<typeof api.clear> {
    return this.releases.clear(actor, params);
  }

  @Route(api.remove)
  remove(@Input() { actor, params }: Call<typeof api.remove>): Answer<typeof api.remove> {
    return this.releases.remove(actor, params);
  }
}
