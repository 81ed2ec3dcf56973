import type pg from 'pg';

export type Loss = 'restore' | 'failover';

const CAUSES: Record<Loss, string> = {
  restore: 'The database was restored from a backup.',
  failover: 'The database has failed over, and may have lost its latest changes.',
};

/**
 * A revert may be among what was lost, so nothing goes on until someone has looked. A failover comes with nobody
 * awake, so it also holds a model's latest rollout in its watch, which would give the release again to those who left it.
 */
const PAUSE_ROLLOUTS = `
  WITH paused AS (
    UPDATE rollouts r SET state = 'paused', hold = 'operator', reason = $1, watch_until = NULL, active = true, due_at = $2, revision = revision + 1
    WHERE state IN ('scheduled', 'running', 'awaiting-approval') OR hold = 'inconclusive'
      OR ($3 AND state = 'completed' AND watch_until > (SELECT beat_at FROM pulse)
          AND NOT EXISTS (SELECT FROM rollouts later WHERE later.model_id = r.model_id AND later.number > r.number))
    RETURNING id, tenant_id)
  INSERT INTO events (tenant_id, rollout_id, type, message, at) SELECT tenant_id, id, 'rollout.paused', $1, $2 FROM paused`;

const TELL_EVERYONE = 'INSERT INTO events (tenant_id, type, message, at) SELECT id, $1, $2, $3 FROM tenants';

const AUDIT_FAILOVER = `
  INSERT INTO audit_log (tenant_id, actor, action, subject, detail, at)
  SELECT id, 'the server', 'database.failover', 'database', jsonb_build_object('message', $1::text), $2 FROM tenants`;

/**
 * Each device learns of the loss at its next check-in, so this takes no longer in a large fleet. Processes cache a
 * model by its revision, which must not come again to a number that it had in the lost changes.
 */
const DOUBT_RECORDS =
  'UPDATE models SET losses = losses + 1, revision = revision + 100000, catalog_revision = catalog_revision + 100000';

/** Within the caller's transaction: stops the rollouts, tells people, and has the planner doubt what it knows. */
export async function afterLostWrites(client: pg.ClientBase, loss: Loss, now: Date): Promise<void> {
  const { rows } = await client.query<{ at: Date }>('SELECT beat_at AS at FROM pulse');
  const since = rows[0]?.at.toISOString() ?? 'it was made';
  const message = `${CAUSES[loss]} Whatever was done after ${since} may be gone: reverts, revocations, uploads and new keys. Do those again, then resume the paused rollouts.`;
  await client.query(TELL_EVERYONE, [`database.${loss}`, message, now]);
  // A restored installation is to have the audit log of its backup.
  if (loss === 'failover') await client.query(AUDIT_FAILOVER, [message, now]);
  await client.query(DOUBT_RECORDS);
  await pauseRollouts(client, loss, now);
}

export async function pauseRollouts(client: pg.ClientBase, loss: Loss, now: Date): Promise<void> {
  const reason = `${CAUSES[loss]} Make sure that this release was not reverted since, then resume.`;
  await client.query(PAUSE_ROLLOUTS, [reason, now, loss === 'failover']);
}
