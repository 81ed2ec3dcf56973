/** The id of the copy with the number `n`, as SQL. The API takes only a UUID with a version and a variant. */
export const COPY_ID = "overlay(overlay(md5(n::text) PLACING '4' FROM 13) PLACING '8' FROM 17)::uuid";

/** Adds copies of a device's row with these numbers, on 20 sites and 3 hardware revisions, each with a tag of its own. */
export function copyDevice(server, { model_id, tenant_id, public_key, key_generation, memory, state }, from, to) {
  return server.query(
    `INSERT INTO devices (id, serial, attributes, memory, model_id, tenant_id, public_key, key_generation, state, status)
     SELECT ${COPY_ID}, 'board-' || n,
       jsonb_build_object('site', 's' || n % 20, 'hardwareRevision', 'r' || n % 3, 'assetTag', 'tag-' || n),
       $3::jsonb || jsonb_build_object('bootId', 'boot-' || n || '-0'), $4, $5, $6, $7, $8, 'active'
     FROM generate_series($1::int, $2::int - 1) n`,
    [from, to, memory, model_id, tenant_id, public_key, key_generation, state],
  );
}
