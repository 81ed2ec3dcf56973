import { Module } from '@nestjs/common';
import { ApiTokensService } from './api-tokens.service.ts';
import { DeviceTokensService } from './device-tokens.service.ts';
import { Gate } from './gate.ts';
import { ServerKeysService } from './server-keys.service.ts';

@Module({
  providers: [ApiTokensService, DeviceTokensService, ServerKeysService, Gate],
  exports: [DeviceTokensService, ServerKeysService],
})
export class AccessModule {}
