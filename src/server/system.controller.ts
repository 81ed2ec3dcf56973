import { Controller } from '@nestjs/common';
import { Database } from '../platform/database/database.ts';
import { unavailable } from '../platform/http/problem.ts';
import { Route } from '../platform/http/route.ts';
import { Jobs } from '../platform/jobs.ts';
import { VERSION } from '../platform/package-root.ts';
import type { Answer } from '../protocol/api/endpoint.ts';
import { openApiDocument } from '../protocol/api/openapi.ts';
import { system as api } from '../protocol/api/system.ts';

@Controller()
export class SystemController {
  private document?: object;

  constructor(
    private readonly db: Database,
    private readonly jobs: Jobs,
  ) {}

  @Route(api.health)
  health(): Awaited<Answer<typeof api.health>> {
    return { status: 'ok' };
  }

  @Route(api.ready)
  async ready(): Answer<typeof api.ready> {
    await this.db.hotPool.query('SELECT 1').catch(() => Promise.reject(unavailable('The database is away.')));
    if (!this.jobs.isUp) throw unavailable('Redis is away.');
    return { status: 'ok' };
  }

  @Route(api.openApi)
  openApi(): object {
    return (this.document ??= openApiDocument(VERSION));
  }
}
