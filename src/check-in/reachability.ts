import type { Reachability } from '../decisions/orders/cut-off.ts';
import { secondsAfter } from '../platform/clock.ts';
import type { Database } from '../platform/database/database.ts';
import { wakefulness } from '../platform/pulse.ts';
import type { Account } from '../protocol/failsafe.ts';

/**
 * After a real outage there is no witness, and every device that went back would search the whole fleet for one. So
 * this many are asked from each end of the model's serials. A witness that is missed costs the device one more try.
 */
const CANDIDATES = 500;

/**
 * Could the server be reached while this device heard nothing? The server knows its own downtime, but not that of a
 * proxy or a network in front of it. For those it needs a witness: a device that reports often enough to have noticed
 * such an outage, has been heard since the middle of it, and has had no lapse since it began.
 */
export async function reachabilityDuring(
  db: Database,
  { deviceId, modelId, lastSeenAt }: { deviceId: string; modelId: string; lastSeenAt: number | null },
  { silentSeconds }: Account,
  now: Date,
): Promise<Reachability> {
  // The device counts uptime, which leaves its reboots out.
  const began = Math.max(Math.min(secondsAfter(now, -silentSeconds).getTime(), lastSeenAt ?? Infinity), 0);
  const lastedMs = now.getTime() - began;
  const witnesses = await db.$queryRaw<unknown[]>`
    SELECT 1 FROM (
      (SELECT id, created_at FROM devices WHERE model_id = ${modelId}::uuid ORDER BY serial LIMIT ${CANDIDATES}) UNION ALL
      (SELECT id, created_at FROM devices WHERE model_id = ${modelId}::uuid ORDER BY serial DESC LIMIT ${CANDIDATES})) d,
      LATERAL (SELECT * FROM presence WHERE device_id = d.id OFFSET 0) p
    WHERE d.id <> ${deviceId}::uuid AND d.created_at <= ${new Date(began)}
      AND p.last_seen_at > ${new Date(began + lastedMs / 2)} AND p.usual_gap_ms < ${lastedMs / 6}::float8
      AND (p.lapse_ended_at < ${new Date(began)} OR p.lapse_ms < ${lastedMs / 3}::float8)
    LIMIT 1`;
  const { awakeSince } = await wakefulness(db, now);
  return { serverWasAway: awakeSince.getTime() > began, othersWereHeard: witnesses.length > 0 };
}
