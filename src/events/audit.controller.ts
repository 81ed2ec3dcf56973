import { Controller, type StreamableFile } from '@nestjs/common';
import { csvFile } from '../platform/http/csv-file.ts';
import { type Call, Input, Route } from '../platform/http/route.ts';
import { auditLog as api } from '../protocol/api/audit.ts';
import type { Answer } from '../protocol/api/endpoint.ts';
import { AUDIT_HEADINGS, AuditService } from './audit.service.ts';

@Controller()
export class AuditController {
  constructor(private readonly log: AuditService) {}

  @Route(api.list)
  list(@Input() { actor, query }: Call<typeof api.list>): Answer<typeof api.list> {
    return this.log.list(actor, query);
  }

  @Route(api.export)
  export(@Input() { actor, query }: Call<typeof api.export>): StreamableFile {
    return csvFile('audit.csv', AUDIT_HEADINGS, this.log.rows(actor, query));
  }
}
