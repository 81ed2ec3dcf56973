import { Body, Controller, type StreamableFile } from '@nestjs/common';
import { csvFile } from '../platform/http/csv-file.ts';
import { type Call, Input, Route } from '../platform/http/route.ts';
import type { Answer } from '../protocol/api/endpoint.ts';
import { inventory as api } from '../protocol/api/inventory.ts';
import { HEADINGS } from './columns.ts';
import { InventoryService } from './inventory.service.ts';

@Controller()
export class InventoryController {
  constructor(private readonly inventory: InventoryService) {}

  @Route(api.export)
  async export(@Input() { actor, query }: Call<typeof api.export>): Promise<StreamableFile> {
    return csvFile('inventory.csv', HEADINGS, await this.inventory.export(actor, query.model));
  }

  @Route(api.import)
  import(@Input() { actor, query }: Call<typeof api.import>, @Body() file: unknown): Answer<typeof api.import> {
    return this.inventory.import(actor, Buffer.isBuffer(file) ? file : Buffer.alloc(0), query);
  }
}
