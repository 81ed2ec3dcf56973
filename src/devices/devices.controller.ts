import { Controller } from '@nestjs/common';
import { CountingService } from '../counting/counting.service.ts';
import { type Call, Input, Route } from '../platform/http/route.ts';
import type { Answer } from '../protocol/api/endpoint.ts';
import { devices as api } from '../protocol/api/devices.ts';
import { DevicesService } from './devices.service.ts';
import { DeviceControlsService } from './device-controls.service.ts';
import { FleetService } from './fleet.service.ts';

@Controller()
export class DevicesController {
  constructor(
    private readonly devices: DevicesService,
    private readonly controls: DeviceControlsService,
    private readonly summary: FleetService,
    private readonly counting: CountingService,
  ) {}

  @Route(api.fleet)
  fleet(@Input() { actor }: Call<typeof api.fleet>): Answer<typeof api.fleet> {
    return this.summary.of(actor);
  }

  @Route(api.recount)
  recount(@Input() { actor }: Call<typeof api.recount>): Answer<typeof api.recount> {
    return this.counting.recount(actor);
  }

  @Route(api.list)
  list(@Input() { actor, query }: Call<typeof api.list>): Answer<typeof api.list> {
    return this.devices.list(actor, query);
  }

  @Route(api.get)
  get(@Input() { actor, params, query }: Call<typeof api.get>): Answer<typeof api.get> {
    return this.devices.get(actor, { ...params, ...query });
  }

  @Route(api.events)
  events(@Input() { actor, params, query }: Call<typeof api.events>): Answer<typeof api.events> {
    return this.devices.events(actor, { ...params, ...query }, query);
  }

  @Route(api.update)
  update(@Input() { actor, params, query, body }: Call<typeof api.update>): Answer<typeof api.update> {
    return this.controls.update(actor, { ...params, ...query }, body);
  }

  @Route(api.retry)
  retry(@Input() { actor, params, query }: Call<typeof api.retry>): Answer<typeof api.retry> {
    return this.controls.retry(actor, { ...params, ...query });
  }

  @Route(api.approve)
  approve(@Input() { actor, params, query }: Call<typeof api.approve>): Answer<typeof api.approve> {
    return this.controls.approve(actor, { ...params, ...query });
  }

  @Route(api.allowKey)
  allowKey(@Input() { actor, params, query, body }: Call<typeof api.allowKey>): Answer<typeof api.allowKey> {
    return this.controls.allowKey(actor, { ...params, ...query }, body.fingerprint);
  }

  @Route(api.revoke)
  revoke(@Input() { actor, params, query }: Call<typeof api.revoke>): Answer<typeof api.revoke> {
    return this.controls.revoke(actor, { ...params, ...query });
  }

  @Route(api.remove)
  remove(@Input() { actor, params, query }: Call<typeof api.remove>): Answer<typeof api.remove> {
    return this.controls.remove(actor, { ...params, ...query });
  }
}
