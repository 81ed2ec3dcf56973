import { execFileSync } from 'node:child_process';
import { randomBytes } from 'node:crypto';
import { readFileSync } from 'node:fs';
import { join } from 'node:path';
import { withTeardown } from '../../../dist/platform/teardown.js';
import { sha256Hex } from '../../../src/formats/byte-source.ts';
import { updateCapsule } from '../../../src/formats/capsule/writer.ts';
import { api } from '../../../src/protocol/api/index.ts';
import { IMAGE_TYPES } from '../../../test/support/fixtures.ts';
import { peakMemory } from '../../support/memory.ts';
import { inTurn } from '../../support/timing.ts';
import { startNginx } from '../baselines.ts';
import { vendor } from '../fleet.ts';
import { pidOf, portOf } from '../installation.ts';
import { medianRound } from '../load/load.ts';
import { atLeast, listed, MEMORY_LIMIT, rounded } from '../scorecard.ts';

const MIB = 1024 * 1024;
const [DEVICES, CAPSULE_BYTES, ROUNDS] = [2000, 4 * MIB, 3];

/** Together the devices could take more than one core can encrypt, so it is the server that sets the rate. */
const BYTES_PER_SECOND = MIB;

function makeCertificate(folder) {
  const [certificate, key] = [join(folder, 'certificate.pem'), join(folder, 'key.pem')];
  const newKey = ['-newkey', 'ec', '-pkeyopt', 'ec_paramgen_curve:P-256', '-nodes', '-keyout', key];
  execFileSync('openssl', ['req', '-x509', ...newKey, '-subj', '/CN=localhost', '-out', certificate], {
    stdio: 'pipe',
  });
  return { certificate, key };
}

async function uploadCapsule(model) {
  const { signer } = vendor;
  const files = IMAGE_TYPES.map((imageType, image) => {
    const payload = randomBytes(CAPSULE_BYTES);
    return {
      name: `${image}.cap`,
      bytes: updateCapsule({ imageType, index: image + 1, oemFlags: 0x8000, payload, signer }),
    };
  });
  await model.release(files);
  return files[0].bytes;
}

const describe = ({ rate, seconds, bytes, cpu }) =>
  `${rounded(rate / MIB)} MiB/s, all done in ${rounded(seconds)} s; ` +
  `CPU per byte: ${listed(cpu, (used) => `${rounded((used / bytes) * 1e9)} ns`)}`;

export async function downloads(stage, card) {
  const fleet = await stage.large();
  const [bytes, tls] = [await uploadCapsule(fleet.model), makeCertificate(fleet.env.TWINBANK_DATA_DIR)];
  const sha256 = sha256Hex(bytes);
  const ca = readFileSync(tls.certificate, 'utf8');
  const plan = { ca, sha256, size: bytes.length, connections: DEVICES, bytesPerSecond: BYTES_PER_SECOND };
  await withTeardown(async (teardown) => {
    const env = { TWINBANK_ROLE: 'api', TWINBANK_TLS_CERT: tls.certificate, TWINBANK_TLS_KEY: tls.key };
    const server = await fleet.addProcess(env);
    teardown.add(() => server.stop());
    const nginx = await startNginx(bytes, tls, teardown);
    const path = api.deviceProtocol.download.path.replace(':sha256', sha256);
    const plans = [
      { ...plan, path, port: portOf(server), pids: { server: pidOf(server), PostgreSQL: fleet.postgres.pid } },
      { ...plan, path: '/file', port: nginx.port, pids: { nginx: nginx.pid } },
    ];
    const round = async (each) => {
      await fleet.load.ask('connect', each);
      return fleet.load.run(each, 'download');
    };
    const [ours, theirs] = (await inTurn(plans, ROUNDS, round)).map(medianRound);
    card.ratio(`Downloads over TLS to ${rounded(DEVICES)} slow devices : nginx`, ours.rate / theirs.rate, atLeast(0.9));
    card.note(`work: ${describe(ours)}`, `baseline: ${describe(theirs)}`);
    card.note(`The devices' pace would allow ${rounded((DEVICES * BYTES_PER_SECOND) / MIB)} MiB/s.`);
    card.amount('Peak memory during downloads', peakMemory(pidOf(server)), 'MiB', MEMORY_LIMIT);
  });
}
