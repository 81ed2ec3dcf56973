import { api } from '../../src/protocol/api/index.ts';
import { DEFAULT_SPEC } from '../../src/simulator/board/spec.ts';
import { Fleet } from '../../src/simulator/fleet.ts';
import { formOf, Vendor } from '../../src/simulator/vendor.ts';
import { IMAGE_TYPES } from '../../test/support/fixtures.ts';

export const vendor = new Vendor(IMAGE_TYPES);

/** A model with one simulated board, which has enrolled in the usual way. The others are copies of its row. */
export class BenchModel {
  releases = 0;

  static async make(server, name) {
    const { certificate } = vendor.signer;
    const body = { name, banks: 2, imageTypes: IMAGE_TYPES, certificates: [certificate.toString()] };
    await server.call(api.models.create, { body });
    const { token: enrollmentToken } = await server.call(api.enrollmentTokens.create, { body: { model: name } });
    const spec = { ...DEFAULT_SPEC, imageTypes: IMAGE_TYPES, trusted: [certificate] };
    const fleet = new Fleet({ url: server.url, enrollmentToken, spec, serialPrefix: `${name}-` });
    const [board] = await fleet.add(1);
    await fleet.stop();
    board.defersReboots = true;
    const [row] = await server.query('SELECT * FROM devices WHERE serial = $1', [board.options.serial]);
    return Object.assign(new BenchModel(), { server, name, board, row });
  }

  /** Adds the devices with these numbers, on 20 sites and 3 hardware revisions. */
  async seed(from, to) {
    const { model_id, tenant_id, public_key, key_generation, memory, state } = this.row;
    await this.server.query(
      `INSERT INTO devices (id, serial, attributes, memory, model_id, tenant_id, public_key, key_generation, state, status)
       SELECT md5(n::text)::uuid, 'board-' || n, jsonb_build_object('site', 's' || n % 20, 'hardwareRevision', 'r' || n % 3),
         $3::jsonb || jsonb_build_object('bootId', 'boot-' || n || '-0'), $4, $5, $6, $7, $8, 'active'
       FROM generate_series($1::int, $2::int - 1) n`,
      [from, to, memory, model_id, tenant_id, public_key, key_generation, state],
    );
    await this.server.query('VACUUM ANALYZE');
  }

  async release(files) {
    const version = `${++this.releases}.0`;
    const body = formOf(files ?? vendor.build(version, 10 + this.releases).files);
    return this.server.call(api.releases.upload, { params: { model: this.name }, query: { version }, body });
  }

  start({ version }, policy = {}) {
    return this.server.call(api.rollouts.start, { body: { model: this.name, release: version, policy } });
  }
}
