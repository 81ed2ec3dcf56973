import { manufacture } from '../../src/simulator/board/flavours.ts';
import { DEFAULT_SPEC } from '../../src/simulator/board/spec.ts';
import { formOf, Vendor } from '../../src/simulator/vendor.ts';
import { IMAGE_TYPES } from '../support/fixtures.ts';
import { NEVER_UPLOADED, VERSIONS } from './draw.ts';

const imageTypes = IMAGE_TYPES.slice(0, 1);
const vendor = new Vendor(imageTypes);
const spec = { ...DEFAULT_SPEC, imageTypes, trusted: [vendor.signer.certificate] };

export const MODEL = { name: 'gateway', banks: 2, imageTypes, certificates: [vendor.signer.certificate.toString()] };

async function build(version) {
  const { files, payloadHashes } = vendor.build(version, parseInt(version));
  const form = new Response(formOf(files));
  return {
    version,
    sha256: payloadHashes[0],
    form: { type: form.headers.get('content-type'), bytes: Buffer.from(await form.arrayBuffer()) },
    withoutTrial: vendor.build(version, parseInt(version), 0).files,
  };
}

const builds = await Promise.all([...VERSIONS, NEVER_UPLOADED].map(build));

export const buildOf = (version) => builds.find((one) => one.version === version);

export const versionOf = ([{ sha256 }]) => builds.find((one) => one.sha256 === sha256)?.version ?? 'factory';

/** The version that an update order would install. */
export const versionIn = ({ files }, bytesOf) =>
  builds.find(({ version }) => bytesOf(files[0]).includes(`-sim${version} `))?.version;

export function boardShippedWith(version, serial) {
  const board = manufacture(spec, serial);
  if (version === 'factory') return board;
  board.boot();
  const work = { kind: 'update', files: buildOf(version).withoutTrial, targetBank: board.truth().updateBank };
  for (const write of board.procedureFor(work).writes) write();
  board.boot();
  return board;
}
