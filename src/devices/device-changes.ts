import { LEFT_FOR_A_PERSON } from '../counting/rules-in-sql.ts';
import { Prisma, sql, type Sql, type Transaction } from '../platform/database/database.ts';
import { unprocessable } from '../platform/http/problem.ts';
import type { Actor } from '../platform/http/route.ts';
import type { EventOf } from '../protocol/event-types.ts';
import { LIMITS } from '../protocol/limits.ts';

/** Something that an operator does to one device or to many, as SQL about devices d. */
export interface DeviceChange {
  /** Its name in timelines and in the audit log. */
  action: EventOf<'operator'>;
  message: string;
  assignments: Sql[];
  /** The devices on which it has an effect. */
  affects: Sql;
  /** Runs in the same transaction, once the devices have been written. */
  afterwards?: (tx: Transaction, ids: string[], now: Date) => Promise<void>;
}

export const RETRY: DeviceChange = {
  action: 'retry',
  message: 'It may try again.',
  assignments: [sql`attention = NULL`, sql`attention_reason = NULL`],
  affects: sql`EXISTS (SELECT FROM members m WHERE m.device_id = d.id AND ${LEFT_FOR_A_PERSON})`,
  async afterwards(tx, ids, now) {
    const members = sql`m.device_id = ANY (${ids}::uuid[]) AND ${LEFT_FOR_A_PERSON}`;
    await tx.$executeRaw`UPDATE members m SET rollback_attempts = 0, since = ${now}, revision = revision + 1 WHERE ${members}`;
    await tx.$executeRaw`
      UPDATE members m SET state = 'pending', reason = '', attempts = 0, free_attempts = 0, cut_offs = 0, probes = 0,
        soak = NULL, inquiry = NULL, soaked = false, failure = NULL, failure_reason = NULL, failed_at = NULL,
        excused = false, overdue = false, accepted_at = NULL
      WHERE ${members} AND m.state = 'quarantined'`;
  },
};

export const APPROVE: DeviceChange = {
  action: 'approve',
  message: 'Approved.',
  assignments: [sql`status = 'active'`],
  affects: sql`d.status <> 'active'`,
};

export const REVOKE: DeviceChange = {
  action: 'revoke',
  message: 'Revoked.',
  assignments: [sql`status = 'revoked'`, sql`key_generation = key_generation + 1`],
  affects: sql`d.status <> 'revoked'`,
};

export const allowingKey = (key: string, fingerprint: string): DeviceChange => ({
  action: 'allow-key',
  message: `Its key is now ${fingerprint}.`,
  assignments: [sql`public_key = ${key}`, sql`offered_key = NULL`, sql`key_generation = key_generation + 1`],
  affects: sql`TRUE`,
});

export const pinning = (pinned: boolean): DeviceChange => ({
  action: 'update',
  message: pinned ? 'Pinned.' : 'Unpinned.',
  assignments: [sql`pinned = ${pinned}`],
  affects: sql`d.pinned <> ${pinned}`,
});

export const reserving = (reserved: boolean): DeviceChange => ({
  action: 'update',
  message: reserved ? 'Reserved.' : 'No longer reserved.',
  assignments: [sql`reserved = ${reserved}`],
  affects: sql`d.reserved <> ${reserved}`,
});

/** A value of null removes the label. */
export function labelling(labels: Record<string, string | null>): DeviceChange {
  const merged = sql`jsonb_strip_nulls(d.labels || ${JSON.stringify(labels)}::jsonb)`;
  return {
    action: 'update',
    message: Object.entries(labels)
      .map(([key, value]) => (value === null ? `Removed label ${key}.` : `Labelled ${key}=${value}.`))
      .join(' '),
    assignments: [sql`labels = ${merged}`],
    affects: sql`d.labels <> ${merged}`,
    afterwards: refuseTooManyLabels,
  };
}

async function refuseTooManyLabels(tx: Transaction, ids: string[]): Promise<void> {
  const [crowded] = await tx.$queryRaw<{ serial: string }[]>`
    SELECT serial FROM devices
    WHERE id = ANY (${ids}::uuid[]) AND (SELECT count(*) FROM jsonb_object_keys(labels)) > ${LIMITS.labels} LIMIT 1`;
  if (!crowded) return;
  throw unprocessable(
    'too-many-labels',
    `A device has at most ${LIMITS.labels} labels, and ${crowded.serial} would have more. Remove some of its labels first.`,
  );
}

/** Several updates as one entry in the timeline. */
export const together = (changes: DeviceChange[]): DeviceChange => ({
  action: 'update',
  message: changes.map(({ message }) => message).join(' '),
  assignments: changes.flatMap(({ assignments }) => assignments),
  affects: Prisma.join([sql`FALSE`, ...changes.map(({ affects }) => affects)], ' OR ', '(', ')'),
  async afterwards(...written) {
    for (const change of changes) await change.afterwards?.(...written);
  },
});

/** Raising a device's revision makes its next check-in read the change, on every replica. */
export async function applyChange(
  tx: Transaction,
  { tenantId, name }: Actor,
  ids: string[],
  change: DeviceChange,
  now: Date,
): Promise<void> {
  const assignments = Prisma.join([...change.assignments, sql`revision = revision + 1`]);
  await tx.$executeRaw`
    WITH changed AS (UPDATE devices d SET ${assignments} WHERE d.id = ANY (${ids}::uuid[]) RETURNING d.id)
    INSERT INTO events (tenant_id, device_id, type, message, actor, at)
    SELECT ${tenantId}::uuid, id, ${`operator.${change.action}`}, ${change.message}, ${name}, ${now} FROM changed`;
  await change.afterwards?.(tx, ids, now);
}
