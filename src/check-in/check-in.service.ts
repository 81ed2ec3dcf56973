import { randomUUID } from 'node:crypto';
import { setTimeout as sleep } from 'node:timers/promises';
import { Injectable } from '@nestjs/common';
import { ServerKeysService } from '../access/server-keys.service.ts';
import { requireAdmitted, unknownDevice } from '../devices/identity.service.ts';
import { decide, isAtRest } from '../decisions/decide.ts';
import { fromStored } from '../decisions/device/stored-record.ts';
import { isInquiring } from '../decisions/orders/inquiry.ts';
import { Clock } from '../platform/clock.ts';
import { Database } from '../platform/database/database.ts';
import { type Problem, unavailable } from '../platform/http/problem.ts';
import type { DeviceCredential } from '../platform/http/route.ts';
import { Meters } from '../platform/meters.ts';
import { Settings } from '../platform/settings.ts';
import type { deviceProtocol } from '../protocol/api/device-protocol.ts';
import type { Answer } from '../protocol/api/endpoint.ts';
import type { Report } from '../protocol/report.ts';
import { changeOf } from './device-update.ts';
import { DeviceReader, type DeviceRow, type Lookup } from './device-reader.ts';
import { DeviceWriter } from './device-writer.ts';
import { digestOf } from './digest.ts';
import { DownloadService } from './download.service.ts';
import { ModelCache, type ModelContext, type Placement } from './model-cache.ts';
import { pollSeconds } from './poll.ts';
import { PresenceService } from './presence.service.ts';
import { reachabilityDuring } from './reachability.ts';
import { SignedAnswerService } from './signed-answer.service.ts';

type CheckInAnswer = Awaited<Answer<typeof deviceProtocol.checkIn>>;

const RETRY_DELAYS_MS = [0, 5, 20, 50, 150, 500, 1500];

/** Past the limit, only urgent reports are taken; past this many times the limit, none. */
const SHED_ALL_AT = 4;

/** These are served under overload: a trial runs out while it waits, and a failed check may show a bad release. */
const isUrgent = ({ row }: Lookup, { health, failsafe }: Report) =>
  Boolean(row?.memory?.trial ?? row?.memory?.delivery ?? failsafe?.holding) ||
  Object.values(health.checks).includes(false);

/** A device that is on its way is read by the policy of its own rollout alone. */
function ownPolicy({ memory }: DeviceRow, [newest]: Placement[]) {
  const isOnItsWay =
    newest && (memory?.trial ?? memory?.delivery ?? isInquiring(newest.member, 'ill', 'returning', 'retrying'));
  return isOnItsWay ? newest.rollout.policy : undefined;
}

@Injectable()
export class CheckInService {
  constructor(
    private readonly reader: DeviceReader,
    private readonly writer: DeviceWriter,
    private readonly models: ModelCache,
    private readonly presence: PresenceService,
    private readonly signed: SignedAnswerService,
    private readonly downloads: DownloadService,
    private readonly db: Database,
    private readonly keys: ServerKeysService,
    private readonly settings: Settings,
    private readonly clock: Clock,
    private readonly meters: Meters,
  ) {}

  async checkIn(credential: DeviceCredential, report: Report): Promise<CheckInAnswer> {
    const began = performance.now();
    const load = ++this.meters.checkInsUnderWay / this.settings.env.TWINBANK_MAX_CHECK_INS;
    try {
      if (load > SHED_ALL_AT) throw this.shed(credential, report);
      // The key's generation is outside the digest, so that no report can make an outdated token pass.
      const digest = `${credential.keyGeneration},${digestOf(report, this.keys.ids)}`;
      for (const delay of RETRY_DELAYS_MS) {
        if (delay > 0) await sleep(delay);
        const lookup = await this.reader.read(credential.deviceId, digest);
        if (!lookup) throw unknownDevice();
        if (load > 1 && !isUrgent(lookup, report)) throw this.shed(credential, report);
        const context = await this.models.get(lookup.modelId, lookup.modelRevision);
        const answer = lookup.row
          ? await this.answer(requireAdmitted(lookup.row, credential), context, report, lookup)
          : this.answerAtRest(credential, context, report, lookup);
        if (answer) return answer;
      }
      throw unavailable("The device's record is busy. Report again shortly.", 2);
    } finally {
      this.meters.checkInsUnderWay--;
      this.meters.checkInSeconds += (performance.now() - began) / 1000;
    }
  }

  /** The same report, against the same revisions, has been planned before and called for nothing. */
  private answerAtRest(
    { deviceId }: DeviceCredential,
    context: ModelContext,
    { health }: Report,
    lookup: Lookup,
  ): CheckInAnswer {
    const now = this.clock.now().getTime();
    this.presence.note(deviceId, now, health, lookup, lookup.mark);
    this.meters.checkIns.unchanged++;
    return {
      pollSeconds: pollSeconds(this.settings.env.TWINBANK_POLL_SECONDS, context.judged, false),
      order: null,
    };
  }

  /** Why a device that has been told to roll back still lacks the files, if more patience will not bring them. */
  private async deliveryFault({ memory, memberships }: DeviceRow, report: Report, context: ModelContext) {
    const leaving = memberships.find(({ member }) => member.state === 'rolling-back' || member.state === 'stranded');
    const order = memory?.bootId === report.bootId ? memory.order : null;
    if (!leaving || order?.kind !== 'update' || report.staged.length > 0) return undefined;
    const inStore = await this.downloads.faultInStore(context, order.hashes);
    const isLate = leaving.overdue || leaving.member.state === 'stranded';
    const error = report.error?.trim();
    return inStore ?? (isLate && error ? `its agent says: ${error}` : undefined);
  }

  /** The device still counts as seen: the server's overload is not its silence. */
  private shed({ deviceId }: DeviceCredential, { health }: Report): Problem {
    this.meters.checkIns.shed++;
    this.presence.note(deviceId, this.clock.now().getTime(), health);
    return unavailable(
      'The server is overloaded. Report again later.',
      Math.ceil(this.settings.env.TWINBANK_POLL_SECONDS * (0.5 + Math.random())),
    );
  }

  /** Null if someone else changed the record meanwhile. No order leaves before what it rests on is committed. */
  private async answer(
    row: DeviceRow,
    context: ModelContext,
    report: Report,
    lookup: Lookup,
  ): Promise<CheckInAnswer | null> {
    const at = this.clock.now();
    const now = at.getTime();
    const { memory, pinned } = row;
    const record = memory && fromStored(memory);
    const orderKeyVersion = this.keys.newestAmong(report.serverKeyIds) ?? row.orderKeyVersion;
    const assignments = row.memberships.flatMap((membership) => {
      const rollout = context.rollouts.get(membership.rolloutNumber);
      return rollout ? { ...membership, rollout } : [];
    });
    const { judged } = context;
    const own = ownPolicy(row, assignments);
    const metricRules = own?.metrics ?? judged.flatMap((policy) => policy.metrics);

    const account = report.failsafe?.account;
    const decision = decide(report, {
      model: context.model,
      record,
      serial: row.serial,
      pinned,
      values: { ...(report.attributes ?? row.attributes), ...row.labels },
      reachability: account && (await reachabilityDuring(this.db, { ...lookup, deviceId: row.id }, account, at)),
      assignments,
      deliveryFault: await this.deliveryFault(row, report, context),
      directDownloads: this.downloads.areDirect,
      metricRules,
      now,
      newOrderId: randomUUID,
    });
    const change = changeOf(row, record, decision, { report, at, context, orderKeyVersion });
    // A replica that has yet to hear of a new key must not make the device forget it.
    const outdated =
      report.serverKeyIds !== undefined &&
      !this.keys.areAll(report.serverKeyIds) &&
      row.orderKeyVersion <= this.keys.newestVersion;
    // Metrics are left out of the digest, so with a limit on one, every report is planned.
    const holding = report.failsafe?.holding === true || account !== undefined;
    const quiet = !change && !outdated && !holding && metricRules.length === 0 && isAtRest(decision);
    if (!decision.observed.late)
      this.presence.note(row.id, now, report.health, lookup, quiet ? lookup.mark : undefined);
    if (change && !(await this.writer.write(change))) return null;

    this.meters.checkIns[change ? 'changed' : 'unchanged']++;
    if (decision.order) this.meters.orders[decision.order.kind]++;

    const paced = own ? [...judged, own] : judged;
    const recipient = { deviceId: row.id, keyVersion: orderKeyVersion, needsKeys: outdated };
    const poll = pollSeconds(this.settings.env.TWINBANK_POLL_SECONDS, paced, decision.order?.reboot === 'now');
    if (!decision.order && !decision.instruction && !holding && !outdated) return { pollSeconds: poll, order: null };
    return { pollSeconds: poll, ...(await this.signed.of(decision, report, context, recipient)) };
  }
}
