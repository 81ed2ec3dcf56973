import { boardOf } from '../decisions/boards/kinds.ts';
import type { Model } from '../decisions/catalog.ts';
import { accountOf } from '../decisions/device/bank-condition.ts';
import { bankOf } from '../decisions/device/banks.ts';
import type { DeviceRecord } from '../decisions/device/record.ts';
import { fromStored, type StoredRecord } from '../decisions/device/stored-record.ts';
import { startsUsed } from '../decisions/device/trial.ts';
import { plannedModel } from '../models/planned-model.ts';
import type { Prisma } from '../platform/database/database.ts';
import type { DeviceStatus } from '../protocol/api/device-filter.ts';
import type { DeviceSummary, DeviceView } from '../protocol/api/devices.ts';
import { NEXT_STEPS } from '../protocol/next-steps.ts';
import { type Attention, type DeviceState, type MemberState, needOf } from '../protocol/states.ts';
import { keyFingerprint } from './device-key.ts';

export const summaryInclude = { model: true, presence: true } as const;

const LATEST_MOVE: Prisma.MemberOrderByWithRelationInput[] = [{ since: 'desc' }, { rolloutNumber: 'desc' }];

export const detailInclude = {
  ...summaryInclude,
  groups: { include: { group: true } },
  // The rollout in which it last moved.
  members: { include: { rollout: true }, where: { wave: { not: null } }, orderBy: LATEST_MOVE, take: 1 },
} as const;

export type SummaryRow = Prisma.DeviceGetPayload<{ include: typeof summaryInclude }>;
export type DetailRow = Prisma.DeviceGetPayload<{ include: typeof detailInclude }>;

export interface ViewContext {
  /** Release versions by id. */
  versions: ReadonlyMap<string | null, string>;
  /** The ids of blocked releases. */
  blocked: ReadonlySet<string | null>;
  silentBefore: Date;
}

const recordOf = ({ memory }: SummaryRow) => (memory ? fromStored(memory as unknown as StoredRecord) : null);

export function deviceSummary(row: SummaryRow, { versions, blocked, silentBefore }: ViewContext): DeviceSummary {
  const { id, serial, model, presence, pinned, attentionReason } = row;
  const [record, planned] = [recordOf(row), plannedModel(model)];
  const silent = presence !== null && presence.lastSeenAt < silentBefore;
  const need = needOf({ status: row.status, attention: row.attention as Attention | null, silent });
  return {
    id,
    serial,
    model: model.name,
    status: row.status as DeviceStatus,
    state: silent ? 'silent' : (row.state as DeviceState),
    release: versions.get(row.releaseId) ?? null,
    onBlockedRelease: blocked.has(row.releaseId),
    activeBank: record?.banks.active ?? null,
    previousBank: record?.banks.previous ?? null,
    updateBank: record && boardOf(planned).updateBank(record, planned),
    attention: row.attention as Attention | null,
    attentionReason,
    nextStep: need && NEXT_STEPS[need],
    pinned,
    labels: row.labels as Record<string, string>,
    attributes: row.attributes as Record<string, string>,
    lastSeenAt: presence?.lastSeenAt.toISOString() ?? null,
  };
}

export function deviceView(row: DetailRow, context: ViewContext): DeviceView {
  const record = recordOf(row);
  const [trial, order] = [record?.trial, record?.delivery.order];
  const [member] = row.members;
  return {
    ...deviceSummary(row, context),
    certain: record?.status.certain ?? false,
    detail: record?.status.detail ?? 'It has not reported yet.',
    banks: record ? banksOf(record, plannedModel(row.model), context) : [],
    trial: trial
      ? {
          startsLeft: Math.max(row.model.trialLimit - startsUsed(trial), 0),
          exact: trial.counter !== null,
          since: new Date(trial.since).toISOString(),
        }
      : null,
    order: order ? { id: order.id, kind: order.kind, staged: order.seenStaged } : null,
    rollout: member
      ? {
          id: member.rollout.id,
          release: context.versions.get(member.rollout.releaseId) ?? '',
          state: member.state as MemberState,
          reason: member.reason,
        }
      : null,
    health: (row.presence?.health ?? { checks: {}, metrics: {} }) as DeviceView['health'],
    failedChecks: (row.failedChecks ?? []) as DeviceView['failedChecks'],
    failsafe: record?.failsafe.supported ?? false,
    error: row.error,
    log: row.log,
    groups: row.groups.map(({ group }) => group.name),
    reserved: row.reserved && row.publicKey === null,
    keyFingerprint: keyFingerprint(row.publicKey),
    offeredKeyFingerprint: keyFingerprint(row.offeredKey),
  };
}

function banksOf(record: DeviceRecord, model: Model, { versions, blocked }: ViewContext): DeviceView['banks'] {
  const board = boardOf(model);
  return board.bankMarks(record).map((marks, index) => {
    const { holds, releaseId, bad } = bankOf(record.banks, index);
    const release = versions.get(releaseId) ?? null;
    return {
      index,
      holds: holds === 'release' && release === null ? 'unknown' : holds,
      release,
      ...accountOf({ index, marks, blocked: blocked.has(releaseId), record, traits: board.traits }),
      state: marks.state,
      acceptBits: marks.acceptBits,
      bad,
    };
  });
}
