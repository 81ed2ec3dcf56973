import { Injectable } from '@nestjs/common';
import { audit } from '../events/audit.ts';
import { Clock } from '../platform/clock.ts';
import { Database, sql } from '../platform/database/database.ts';
import { conflict } from '../platform/http/problem.ts';
import type { Actor } from '../platform/http/route.ts';
import type { devices, DeviceView } from '../protocol/api/devices.ts';
import type { Parsed } from '../protocol/api/endpoint.ts';
import {
  allowingKey,
  applyChange,
  APPROVE,
  type DeviceChange,
  labelling,
  pinning,
  reserving,
  RETRY,
  REVOKE,
  together,
} from './device-changes.ts';
import { DeviceFiltersService } from './device-filters.service.ts';
import { keyFingerprint } from './device-key.ts';
import type { DetailRow } from './device-view.ts';
import { type DeviceName, DevicesService } from './devices.service.ts';

/** What an operator can do to one device. */
@Injectable()
export class DeviceControlsService {
  constructor(
    private readonly db: Database,
    private readonly clock: Clock,
    private readonly devices: DevicesService,
    private readonly filters: DeviceFiltersService,
  ) {}

  update(actor: Actor, which: DeviceName, changes: Parsed<typeof devices.update, 'body'>): Promise<DeviceView> {
    return this.change(actor, which, (device) => {
      const { labels, pinned, reserved } = changes;
      if (reserved && device.publicKey) {
        throw conflict(
          'has-key',
          `${device.serial} has the key ${keyFingerprint(device.publicKey)} already. If that is not the board's, revoke the device.`,
        );
      }
      return together([
        ...(pinned === undefined ? [] : [pinning(pinned)]),
        ...(reserved === undefined ? [] : [reserving(reserved)]),
        ...(labels === undefined ? [] : [labelling(labels)]),
      ]);
    });
  }

  retry(actor: Actor, which: DeviceName): Promise<DeviceView> {
    return this.change(actor, which, async ({ id, serial }) => {
      if ((await this.filters.count(sql`d.id = ${id}::uuid AND ${RETRY.affects}`)) === 0) {
        throw conflict(
          'nothing-to-retry',
          `${serial} is not quarantined or stranded in a rollout. A new rollout can take it.`,
        );
      }
      return RETRY;
    });
  }

  approve(actor: Actor, which: DeviceName): Promise<DeviceView> {
    return this.change(actor, which, () => APPROVE);
  }

  allowKey(actor: Actor, which: DeviceName, expected?: string): Promise<DeviceView> {
    return this.change(actor, which, ({ serial, offeredKey, publicKey, reserved }) => {
      const fingerprint = keyFingerprint(offeredKey);
      if (!offeredKey || !fingerprint)
        throw conflict('no-offered-key', `No other key has asked to enroll as ${serial}. Let the device try first.`);
      if (reserved && !publicKey && !expected) {
        throw conflict(
          'needs-fingerprint',
          `${serial} is reserved, and anyone with an enrollment token can offer a key. Read the fingerprint on the board, and give it with --fingerprint.`,
        );
      }
      if (expected && expected.toLowerCase() !== fingerprint)
        throw conflict('other-key', `The key that ${serial} offered is ${fingerprint}.`);
      return allowingKey(offeredKey, fingerprint);
    });
  }

  revoke(actor: Actor, which: DeviceName): Promise<DeviceView> {
    return this.change(actor, which, () => REVOKE);
  }

  async remove(actor: Actor, which: DeviceName): Promise<undefined> {
    const { id, serial } = await this.devices.named(actor, which);
    await this.db.$transaction(async (tx) => {
      await tx.device.deleteMany({ where: { id } });
      await audit(tx, actor, 'device.delete', serial, { id });
    });
  }

  private async change(
    actor: Actor,
    which: DeviceName,
    changeOf: (device: DetailRow) => DeviceChange | Promise<DeviceChange>,
  ): Promise<DeviceView> {
    const device = await this.devices.named(actor, which);
    const change = await changeOf(device);
    await this.db.$transaction(async (tx) => {
      await applyChange(tx, actor, [device.id], change, this.clock.now());
      await audit(tx, actor, `device.${change.action}`, device.serial, { id: device.id, message: change.message });
    });
    return this.devices.get(actor, { device: device.id });
  }
}
