import { randomUUID } from 'node:crypto';
import { setTimeout as sleep } from 'node:timers/promises';
import { Injectable } from '@nestjs/common';
import { ServerKeysService } from '../access/server-keys.service.ts';
import { requireAdmitted } from '../devices/identity.service.ts';
import { decide, type Decision } from '../planning/decide.ts';
import { Clock } from '../platform/clock.ts';
import { unavailable } from '../platform/http/problem.ts';
import type { DeviceCredential } from '../platform/http/route.ts';
import { Settings } from '../platform/settings.ts';
import type { deviceProtocol } from '../protocol/api/device-protocol.ts';
import type { Answer } from '../protocol/api/endpoint.ts';
import type { Order } from '../protocol/order.ts';
import type { Report } from '../protocol/report.ts';
import { changeOf } from './change.ts';
import { DeviceReader, type DeviceRecord } from './device-reader.ts';
import { DeviceWriter } from './device-writer.ts';
import { DownloadService } from './download.service.ts';
import { ModelCache, type ModelContext } from './model-cache.ts';
import { pollSeconds } from './poll.ts';
import { PresenceService } from './presence.service.ts';

type CheckInAnswer = Awaited<Answer<typeof deviceProtocol.checkIn>>;

const RETRY_DELAYS_MS = [0, 5, 20, 50, 150, 500, 1500];

@Injectable()
export class CheckInService {
  constructor(
    private readonly reader: DeviceReader,
    private readonly writer: DeviceWriter,
    private readonly models: ModelCache,
    private readonly presence: PresenceService,
    private readonly downloads: DownloadService,
    private readonly keys: ServerKeysService,
    private readonly settings: Settings,
    private readonly clock: Clock,
  ) {}

  async checkIn(credential: DeviceCredential, report: Report): Promise<CheckInAnswer> {
    for (const delay of RETRY_DELAYS_MS) {
      if (delay > 0) await sleep(delay);
      const record = requireAdmitted(await this.reader.read(credential.deviceId), credential);
      const answer = await this.answer(record, await this.models.get(record.modelId, record.modelRevision), report);
      if (answer) return answer;
    }
    throw unavailable("The device's record is busy. Report again shortly.", 2);
  }

  /** Null if someone else changed the record meanwhile. No order leaves before what it rests on is committed. */
  private async answer(record: DeviceRecord, context: ModelContext, report: Report): Promise<CheckInAnswer | null> {
    const at = this.clock.now();
    const now = at.getTime();
    const { membership, memory, pinned, orderKeyVersion } = record;
    const rollout = membership ? context.rollouts.get(membership.rolloutNumber) : undefined;
    const assignment = membership && rollout ? { rollout, member: membership.member } : null;
    const judged = context.judged.filter(({ until }) => now < until).map(({ policy }) => policy);
    const onItsWay = assignment !== null && Boolean(memory?.trial ?? memory?.delivery);
    const metricRules = onItsWay ? assignment.rollout.policy.metrics : judged.flatMap((policy) => policy.metrics);

    const decision = decide(report, {
      model: context.model,
      memory,
      pinned,
      assignment,
      metricRules,
      now,
      newOrderId: randomUUID,
    });
    if (!decision.observed.late) this.presence.note(record.id, now, report.health);
    const change = changeOf(record, decision, { report, at, rolloutId: rollout?.id, orderKeyVersion });
    if (change && !(await this.writer.write(change))) return null;

    const paced = onItsWay ? [...judged, assignment.rollout.policy] : judged;
    return {
      pollSeconds: pollSeconds(this.settings.env.TWINBANK_POLL_SECONDS, paced, decision.order?.reboot === 'now'),
      order:
        decision.order &&
        (await this.keys.sign(await this.claims(record, context, report, decision.order), orderKeyVersion)),
    };
  }

  private async claims(
    { id }: DeviceRecord,
    context: ModelContext,
    { nonce, bootId }: Report,
    order: NonNullable<Decision['order']>,
  ): Promise<Order> {
    const { kind, targetBank, reboot, reason } = order;
    const files = await Promise.all(
      order.files.map(async (file) => ({
        name: file.name,
        sha256: file.sha256,
        size: file.size,
        url: await this.downloads.urlOf(context, file),
      })),
    );
    return { jti: order.id, sub: id, nonce, bootId, kind, targetBank, reboot, reason, files };
  }
}
