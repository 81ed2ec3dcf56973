import { api } from '../../src/protocol/api/index.ts';
import { DEFAULT_SPEC } from '../../src/simulator/board/spec.ts';
import { Fleet } from '../../src/simulator/fleet.ts';
import { formOf, Vendor } from '../../src/simulator/vendor.ts';
import { copyDevice } from '../../test/support/copies.ts';
import { IMAGE_TYPES } from '../../test/support/fixtures.ts';

export const vendor = new Vendor(IMAGE_TYPES);

/** A model with one simulated board, enrolled in the usual way. Its other devices are copies of that board's row. */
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
    const [row] = await server.query('SELECT * FROM devices WHERE serial = $1', [board.options.serial]);
    return Object.assign(new BenchModel(), { server, name, board, spec, row });
  }

  async seed(from, to) {
    await copyDevice(this.server, this.row, from, to);
    await this.server.query('VACUUM ANALYZE');
  }

  async release(files) {
    const version = `${++this.releases}.0`;
    const body = formOf(files ?? vendor.build(version, 10 + this.releases).files);
    return this.server.call(api.releases.upload, { params: { model: this.name }, query: { version }, body });
  }

  start({ version }, policy = {}, group = undefined) {
    return this.server.call(api.rollouts.start, { body: { model: this.name, release: version, policy, group } });
  }
}
