import { Controller } from '@nestjs/common';
import { type Call, Input, Route } from '../platform/http/route.ts';
import { deviceProtocol as api } from '../protocol/api/device-protocol.ts';
import type { Answer } from '../protocol/api/endpoint.ts';
import { CheckInService } from './check-in.service.ts';

@Controller()
export class CheckInController {
  constructor(private readonly checkIns: CheckInService) {}

  @Route(api.checkIn)
  checkIn(@Input() { device, body }: Call<typeof api.checkIn>): Answer<typeof api.checkIn> {
    return this.checkIns.checkIn(device, body);
  }
}
