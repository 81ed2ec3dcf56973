import { Injectable } from '@nestjs/common';
import type { Member } from '../planning/member.ts';
import type { Memory } from '../planning/memory.ts';
import { Batcher } from '../platform/batcher.ts';
import { Database } from '../platform/database/database.ts';
import type { Attention } from '../protocol/states.ts';

/** All that a check-in needs of one device. */
export interface DeviceRecord {
  id: string;
  modelId: string;
  modelRevision: number;
  status: string;
  keyGeneration: number;
  orderKeyVersion: number;
  pinned: boolean;
  attributes: Record<string, string>;
  memory: Memory | null;
  attention: Attention | null;
  attentionReason: string | null;
  error: string | null;
  revision: number;
  /** Its place in the latest rollout that has admitted it. */
  membership: { rolloutNumber: number; revision: number; member: Member } | null;
}

const READ = `
  SELECT d.id, d.model_id AS "modelId", (SELECT revision FROM models WHERE id = d.model_id) AS "modelRevision", d.status,
         d.key_generation AS "keyGeneration", d.order_key_version AS "orderKeyVersion", d.pinned, d.attributes, d.memory,
         d.attention, d.attention_reason AS "attentionReason", d.error, d.revision,
         (SELECT json_build_object('rolloutNumber', rollout_number, 'revision', m.revision, 'member', json_build_object(
                   'state', m.state, 'reason', reason, 'attempts', attempts, 'rollbackAttempts', rollback_attempts,
                   'soaked', soaked, 'failure', failure, 'excused', excused, 'wayBackId', way_back_id,
                   'floorBlocked', floor_blocked))
          FROM members m WHERE m.device_id = d.id AND m.wave IS NOT NULL ORDER BY rollout_number DESC LIMIT 1) AS membership
  FROM devices d WHERE d.id = ANY ($1::uuid[])`;

/** Reads the devices of all check-ins that arrive together in one query. */
@Injectable()
export class DeviceReader {
  private readonly batcher = new Batcher(2, async (ids: string[]) => {
    const { rows } = await this.db.hotPool.query<DeviceRecord>({ name: 'read-devices', text: READ, values: [ids] });
    const records = new Map(rows.map((row) => [row.id, row]));
    return (id) => records.get(id);
  });

  constructor(private readonly db: Database) {}

  read(id: string): Promise<DeviceRecord | undefined> {
    return this.batcher.add(id);
  }
}
