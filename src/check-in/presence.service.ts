import { Injectable, type OnApplicationShutdown } from '@nestjs/common';
import { nextRhythm, type Rhythm } from '../decisions/device/rhythm.ts';
import { Clock } from '../platform/clock.ts';
import { Database } from '../platform/database/database.ts';
import { beat, onlineAfter, wakefulness } from '../platform/pulse.ts';
import { Routines } from '../platform/routines.ts';
import { Settings } from '../platform/settings.ts';
import type { Report } from '../protocol/report.ts';
import type { Lookup } from './device-reader.ts';

const FLUSH_MS = 250;
const BEAT_MS = 1000;

/** In the order of the ids, so that two processes cannot deadlock. */
const SEEN = `
  SELECT id, to_timestamp(at / 1000) AS last_seen_at, health, quiet, "usualMs" AS usual_gap_ms,
    coalesce("lapseMs", 0) AS lapse_ms, to_timestamp("lapseEndedAt" / 1000) AS lapse_ended_at
  FROM json_to_recordset($1::json) AS s(id uuid, at float8, health jsonb, quiet text, "usualMs" float8, "lapseMs" float8, "lapseEndedAt" float8)
  ORDER BY id`;

const SET = `
  SET last_seen_at = excluded.last_seen_at, health = excluded.health, quiet = excluded.quiet,
    usual_gap_ms = coalesce(excluded.usual_gap_ms, presence.usual_gap_ms),
    lapse_ms = CASE WHEN excluded.lapse_ended_at IS NULL THEN presence.lapse_ms ELSE excluded.lapse_ms END,
    lapse_ended_at = coalesce(excluded.lapse_ended_at, presence.lapse_ended_at),
    online_since = CASE WHEN presence.last_seen_at > $2 THEN presence.online_since ELSE excluded.last_seen_at END`;

/** For devices that are known to have a row. It saves the look at `devices`, and the lock that an upsert logs. */
const UPDATE = `
  UPDATE presence ${SET} FROM (${SEEN}) excluded
  WHERE presence.device_id = ANY (ARRAY[excluded.id]) AND presence.last_seen_at <= excluded.last_seen_at`;

const UPSERT = `
  INSERT INTO presence (device_id, last_seen_at, online_since, health, quiet, usual_gap_ms, lapse_ms, lapse_ended_at)
  SELECT id, last_seen_at, last_seen_at, health, quiet, usual_gap_ms, lapse_ms, lapse_ended_at
  FROM (${SEEN}) s WHERE EXISTS (SELECT FROM devices WHERE id = s.id OFFSET 0)
  ON CONFLICT (device_id) DO UPDATE ${SET} WHERE presence.last_seen_at <= excluded.last_seen_at`;

interface Sighting extends Partial<Rhythm> {
  id: string;
  at: number;
  health: Omit<Report['health'], 'failures'>;
  quiet?: string;
  /** Absent where the device is known to have a row. */
  mayBeFirst?: true;
}

/** Last-seen times and metrics, written in batches. A crash loses a moment of them, and nothing else. */
@Injectable()
export class PresenceService implements OnApplicationShutdown {
  private sightings = new Map<string, Sighting>();
  private beatAt = 0;

  constructor(
    private readonly db: Database,
    private readonly clock: Clock,
    private readonly settings: Settings,
    routines: Routines,
  ) {
    routines.add('api', 'record who was seen', FLUSH_MS, () => this.flush());
  }

  /** Without `known`, as for a report that was shed, the device's rhythm stays as it is. */
  note(id: string, at: number, { checks, metrics }: Report['health'], known?: Lookup, quiet?: string): void {
    const unwritten = this.sightings.get(id);
    const [lastSeenAt, before] = [unwritten?.at ?? known?.lastSeenAt, unwritten?.usualMs ? unwritten : known];
    const { usualMs = null, lapseMs = 0, lapseEndedAt = 0 } = before ?? {};
    const rhythm =
      before && lastSeenAt ? nextRhythm({ usualMs, lapseMs, lapseEndedAt }, Math.max(at - lastSeenAt, 0), at) : null;
    this.sightings.set(id, {
      id,
      at,
      health: { checks, metrics },
      quiet,
      usualMs: rhythm?.usualMs,
      lapseMs: rhythm?.lapseMs,
      lapseEndedAt: rhythm?.lapseEndedAt,
      mayBeFirst: known?.lastSeenAt ? undefined : true,
    });
  }

  async onApplicationShutdown(): Promise<void> {
    if (this.sightings.size > 0) await this.flush().catch(() => undefined);
  }

  private async write(sightings: Sighting[]): Promise<void> {
    const now = this.clock.now();
    const online = onlineAfter(await wakefulness(this.db, now), this.settings, now);
    for (const [name, text, rows] of [
      ['update-presence', UPDATE, sightings.filter(({ mayBeFirst }) => !mayBeFirst)],
      ['upsert-presence', UPSERT, sightings.filter(({ mayBeFirst }) => mayBeFirst)],
    ] as const) {
      if (rows.length > 0) await this.db.hotPool.query({ name, text, values: [JSON.stringify(rows), online] });
    }
  }

  private async flush(): Promise<void> {
    const batch = this.sightings;
    this.sightings = new Map();
    try {
      if (batch.size > 0) await this.write([...batch.values()]);
    } catch (error) {
      this.sightings = new Map([...batch, ...this.sightings]);
      throw error;
    }
    // After the sightings, so that the pulse never vouches for a time of which they are missing.
    const now = this.clock.now();
    if (Math.abs(now.getTime() - this.beatAt) < BEAT_MS) return;
    await beat(this.db, now);
    this.beatAt = now.getTime();
  }
}
