/** Adds copies of a device's row with these numbers, on 20 sites and 3 hardware revisions. */
export function copyDevice(server, { model_id, tenant_id, public_key, key_generation, memory, state }, from, to) {
  return server.query(
    `INSERT INTO devices (id, serial, attributes, memory, model_id, tenant_id, public_key, key_generation, state, status)
     SELECT md5(n::text)::uuid, 'board-' || n, jsonb_build_object('site', 's' || n % 20, 'hardwareRevision', 'r' || n % 3),
       $3::jsonb || jsonb_build_object('bootId', 'boot-' || n || '-0'), $4, $5, $6, $7, $8, 'active'
     FROM generate_series($1::int, $2::int - 1) n`,
    [from, to, memory, model_id, tenant_id, public_key, key_generation, state],
  );
}
