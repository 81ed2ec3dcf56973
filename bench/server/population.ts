import { createHash } from 'node:crypto';
import { COPY_ID } from '../../test/support/copies.ts';

// Which seeded device is which. A device is known by its number, from which its id and its serial follow.

/** Each ailment has one device in this many. It is a prime, so that they are spread over all sites and revisions. */
const CYCLE = 101;
const AILMENTS = { longSilent: 0, fellSilent: 1, failing: 2 };

export const isAiling = (number) => Object.values(AILMENTS).includes(number % CYCLE);

/** As SQL, for a device's number `n`. */
export const has = (ailment) => `n % ${CYCLE} = ${AILMENTS[ailment]}`;
export const numbersBelow = (devices) => `generate_series(0, ${devices - 1}) n`;

/** As PostgreSQL computes it. The ids are in no order, so neighbours share no page. */
export const idOf = (number) =>
  createHash('md5')
    .update(String(number))
    .digest('hex')
    .replace(/^(.{8})(.{4}).(.{3}).(.{3})/, '$1-$2-4$3-8$4-');

const HOUR_SECONDS = 3600;

/** So many devices cannot all keep reporting here. With these times, one that was seen once stays fresh for the whole run. */
export const POLL_SECONDS = 600;
export const PATIENT_POLICY = {
  soakSeconds: 2 * HOUR_SECONDS,
  warmUpSeconds: HOUR_SECONDS,
  deadlineSeconds: HOUR_SECONDS,
};

const FELL_SILENT_AGO = "interval '2 hours'";
export const ROLLOUT_AGE = "interval '3 hours'";

export function seedPresence(server, devices, ailing) {
  return server.query(
    `INSERT INTO presence (device_id, last_seen_at, online_since, usual_gap_ms, health)
     SELECT ${COPY_ID} AS id,
       now() - CASE WHEN $1 AND ${has('longSilent')} THEN interval '3 days' WHEN $1 AND ${has('fellSilent')} THEN ${FELL_SILENT_AGO}
         ELSE random() * interval '1 minute' END,
       now() - interval '30 days', $2,
       jsonb_build_object('checks', jsonb_build_object('services', NOT ($1 AND ${has('failing')})), 'metrics', '{}'::jsonb)
     FROM ${numbersBelow(devices)} ORDER BY id`,
    [ailing, Number(server.env.TWINBANK_POLL_SECONDS) * 1000],
  );
}

/** The failing devices begin to fail a check now, so that a rollout which has begun sees it among its controls. */
export function beginFailing({ server, model, devices }) {
  const at = Date.now();
  const trouble = {
    failingSince: at,
    fromBoot: false,
    onsets: 1,
    firstAt: at,
    longestMs: 0,
    warmUpMs: 0,
    changedAt: at,
  };
  return server.query(
    `WITH failing AS (
       UPDATE devices SET memory = memory || $2::jsonb, revision = revision + 1
       WHERE id = ANY (ARRAY(SELECT ${COPY_ID} FROM ${numbersBelow(devices)} WHERE ${has('failing')})) RETURNING id)
     INSERT INTO faults (model_id, device_id, symptom, at) SELECT $1, id, 'services', now() FROM failing`,
    [model.row.model_id, { failing: ['services'], healthySince: null, troubles: { services: trouble } }],
  );
}
