import { secondsAfter } from './clock.ts';
import type { Database, Transaction } from './database/database.ts';
import type { Settings } from './settings.ts';

/** A longer gap between two beats means that no API process was taking reports. */
const GAP_MS = 4000;

/** The server's own downtime, which must never be taken for the silence of devices. */
export interface Wakefulness {
  awakeSince: Date;
  sleptAt: Date;
}

export async function beat(db: Database, now: Date): Promise<void> {
  await db.hotPool.query(
    `INSERT INTO pulse (id, awake_since, slept_at, beat_at) VALUES (1, $1, $1, $1)
     ON CONFLICT (id) DO UPDATE SET beat_at = greatest(pulse.beat_at, $1),
       awake_since = CASE WHEN pulse.beat_at < $2 THEN $1 ELSE pulse.awake_since END,
       slept_at = CASE WHEN pulse.beat_at < $2 THEN pulse.beat_at ELSE pulse.slept_at END`,
    [now, new Date(now.getTime() - GAP_MS)],
  );
}

export async function wakefulness(db: Transaction, now: Date): Promise<Wakefulness> {
  const pulse = await db.pulse.findUnique({ where: { id: 1 } });
  const asleep = !pulse || pulse.beatAt.getTime() < now.getTime() - GAP_MS;
  return asleep ? { awakeSince: now, sleptAt: pulse?.beatAt ?? now } : pulse;
}

/** A device that was last seen after this time is online. */
export function onlineAfter({ awakeSince, sleptAt }: Wakefulness, { offlineAfterSeconds }: Settings, now: Date): Date {
  const usual = secondsAfter(now, -offlineAfterSeconds);
  return awakeSince > usual ? secondsAfter(sleptAt, -offlineAfterSeconds) : usual;
}
