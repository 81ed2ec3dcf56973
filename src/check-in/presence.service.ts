import { Injectable, type OnApplicationBootstrap, type OnApplicationShutdown } from '@nestjs/common';
import { Clock } from '../platform/clock.ts';
import { Database } from '../platform/database/database.ts';
import { Log } from '../platform/log.ts';
import { beat, onlineAfter, wakefulness } from '../platform/pulse.ts';
import { Repeater } from '../platform/repeater.ts';
import { Settings } from '../platform/settings.ts';
import type { Report } from '../protocol/report.ts';

const FLUSH_MS = 250;
const BEAT_MS = 1000;

/** In the order of the ids, so that two processes cannot deadlock. */
const FLUSH = `
  INSERT INTO presence (device_id, last_seen_at, online_since, health)
  SELECT s.id, to_timestamp(s.at / 1000), to_timestamp(s.at / 1000), s.health
  FROM json_to_recordset($1::json) AS s(id uuid, at float8, health jsonb)
  WHERE EXISTS (SELECT FROM devices WHERE id = s.id) ORDER BY s.id
  ON CONFLICT (device_id) DO UPDATE SET last_seen_at = excluded.last_seen_at, health = excluded.health,
    online_since = CASE WHEN presence.last_seen_at > $2 THEN presence.online_since ELSE excluded.online_since END
  WHERE presence.last_seen_at <= excluded.last_seen_at`;

/** Last-seen times and metrics, written in batches. A crash loses a moment of them, and nothing else. */
@Injectable()
export class PresenceService implements OnApplicationBootstrap, OnApplicationShutdown {
  private sightings = new Map<string, { id: string; at: number; health: Report['health'] }>();
  private repeater?: Repeater;
  private beatAt = 0;

  constructor(
    private readonly db: Database,
    private readonly clock: Clock,
    private readonly log: Log,
    private readonly settings: Settings,
  ) {}

  note(id: string, at: number, health: Report['health']): void {
    this.sightings.set(id, { id, at, health });
  }

  onApplicationBootstrap(): void {
    this.repeater = new Repeater(
      FLUSH_MS,
      () => this.flush(),
      this.log.throttledWarning('Could not record who was seen.'),
    );
  }

  async onApplicationShutdown(): Promise<void> {
    await this.repeater?.stop();
    await this.flush().catch(() => undefined);
  }

  private async write(sightings: object[]): Promise<void> {
    const now = this.clock.now();
    const values = [JSON.stringify(sightings), onlineAfter(await wakefulness(this.db, now), this.settings, now)];
    await this.db.hotPool.query({ name: 'presence', text: FLUSH, values });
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
