import { Controller } from '@nestjs/common';
import { type Call, Input, Route } from '../platform/http/route.ts';
import { deviceProtocol as api } from '../protocol/api/device-protocol.ts';
import type { Answer } from '../protocol/api/endpoint.ts';
import { EnrollmentService } from './enrollment.service.ts';
import { IdentityService } from './identity.service.ts';

@Controller()
export class IdentityController {
  constructor(
    private readonly enrollment: EnrollmentService,
    private readonly identity: IdentityService,
  ) {}

  @Route(api.enroll)
  enroll(@Input() { body }: Call<typeof api.enroll>): Answer<typeof api.enroll> {
    return this.enrollment.enroll(body);
  }

  @Route(api.rotateKey)
  rotateKey(@Input() { body }: Call<typeof api.rotateKey>): Answer<typeof api.rotateKey> {
    return this.identity.rotateKey(body.assertion, body.proof);
  }
}
