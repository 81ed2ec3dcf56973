import { isDeepStrictEqual as same } from 'node:util';
import { hash } from 'node:crypto';
import { releaseOf } from '../decisions/catalog.ts';
import type { Decision } from '../decisions/decide.ts';
import type { Member } from '../decisions/orders/member.ts';
import { activeBank } from '../decisions/device/banks.ts';
import type { DeviceRecord } from '../decisions/device/record.ts';
import { type StoredRecord, toStored } from '../decisions/device/stored-record.ts';
import { onsetsIn } from '../decisions/device/onsets.ts';
import type { Install } from '../platform/database/database.ts';
import type { Report } from '../protocol/report.ts';
import type { DeviceRow } from './device-reader.ts';
import { type FailedCheck, withNewFailures } from './failed-checks.ts';
import type { ModelContext, Placement } from './model-cache.ts';
import { type Note, notesOn } from './timeline-notes.ts';

/** What one check-in writes. */
export interface Change extends Pick<
  DeviceRow,
  'id' | 'revision' | 'losses' | 'attention' | 'attentionReason' | 'attributes' | 'error' | 'orderKeyVersion'
> {
  at: Date;
  memory: StoredRecord;
  state: string;
  releaseId: string | null;
  log?: string;
  failedChecks?: FailedCheck[];
  /** The symptoms that have just begun. */
  onsets: string[];
  events: Note[];
  install?: Pick<Install, 'model' | 'version' | 'payload' | 'cause' | 'rolloutNumber' | 'groupName' | 'startedBy'>;
  rolloutId?: string;
  rolloutNumber?: number;
  memberRevision?: number;
  /** Absent where its place in the rollout stays the same. */
  member?: Member;
}

export interface Occasion {
  report: Report;
  at: Date;
  context: ModelContext;
  orderKeyVersion: number;
}

/** Null where the report has changed nothing, which is nearly always. */
export function changeOf(
  row: DeviceRow,
  before: DeviceRecord | null,
  decision: Decision<Placement>,
  { report, at, context, orderKeyVersion }: Occasion,
): Change | null {
  const { record, assignment, member, concern, observed } = decision;
  const columns =
    observed.late && concern?.attention !== 'cloned'
      ? row
      : {
          attention: concern?.attention ?? null,
          attentionReason: concern?.reason ?? null,
          attributes: report.attributes ?? row.attributes,
          error: report.error?.trim() ? report.error : null,
        };
  const { attention, attentionReason, attributes, error } = columns;
  const memberMoved = member !== null && (observed.event !== null || !same(member, assignment?.member));
  const stillFailing = before?.boot.id === record.boot.id ? before.health.failing : [];
  const failedChecks = observed.late ? undefined : withNewFailures(row.failedChecks, report.health, stillFailing, at);
  const log = report.log && hash('md5', report.log) !== row.logDigest ? report.log : undefined;
  const unchanged =
    failedChecks === undefined &&
    log === undefined &&
    !memberMoved &&
    attentionReason === row.attentionReason &&
    attention === row.attention &&
    error === row.error &&
    orderKeyVersion === row.orderKeyVersion &&
    same(attributes, row.attributes) &&
    same({ ...record, boot: { ...record.boot, uptimeSeconds: before?.boot.uptimeSeconds } }, before);
  if (unchanged) return null;
  return {
    id: row.id,
    revision: row.revision,
    losses: row.losses,
    at,
    memory: toStored(record),
    attention,
    attentionReason,
    attributes,
    error,
    orderKeyVersion,
    state: record.status.state,
    releaseId: activeBank(record.banks).releaseId,
    log,
    failedChecks,
    onsets: onsetsIn(before, observed, at.getTime()),
    events: [...notesOn(row, before, decision, error)],
    install: installOf(decision, context),
    rolloutId: assignment?.rollout.id,
    rolloutNumber: assignment?.rolloutNumber,
    memberRevision: assignment?.revision,
    member: memberMoved ? member : undefined,
  };
}

function installOf(
  { install: cause, record, assignment }: Decision<Placement>,
  context: ModelContext,
): Change['install'] {
  if (!cause) return undefined;
  const { version = null, payload = null } = releaseOf(context.model, activeBank(record.banks).releaseId) ?? {};
  const { rolloutNumber = null, rollout } = (cause === 'found' ? null : assignment) ?? {};
  const { groupName = null, startedBy = null } = rollout ?? {};
  return { model: context.name, version, payload, cause, rolloutNumber, groupName, startedBy };
}
