import { crc32 } from 'node:zlib';
import { type ByteSource, hashSpan, type Span } from '../byte-source.ts';
import { aligned, deviceTreeSize, parseDeviceTree, type TreeNode } from './device-tree.ts';
import { type Findings, MAX_PARTS, type PayloadPart } from './payload.ts';

const DIGESTS = ['md5', 'sha1', 'sha256', 'sha384', 'sha512'];

/** Images may overlap and carry many hashes, so the work is bounded by the size of the file. */
const HASHED_TIMES_SIZE = 6;

export async function examineFit(source: ByteSource): Promise<Findings> {
  const root = parseDeviceTree(source);
  const images = root.child('images');
  if (!images) return { format: 'device-tree', description: root.strings('compatible').join(', ') || null };

  const externalStart = aligned(deviceTreeSize(source.read(0, 8)));
  const fit = { parts: [] as PayloadPart[], warnings: [] as string[], defects: [] as string[] };
  let budget = HASHED_TIMES_SIZE * source.size;
  for (const image of images.children.slice(0, MAX_PARTS)) {
    const { name } = image;
    const data = dataOf(image, externalStart);
    if (!data) {
      fit.warnings.push(`has a FIT image "${name}" with no data.`);
      continue;
    }
    const inside = data.offset + data.size <= source.size;
    const hashes: PayloadPart['hashes'] = [];
    for (const hash of image.children.filter((child) => child.name.startsWith('hash')).slice(0, 8)) {
      const [algorithm = 'unnamed'] = hash.strings('algo');
      const digest = inside && (budget -= data.size) >= 0 ? await digestOf(source, data, algorithm) : null;
      hashes.push({ algorithm, matches: digest && (hash.bytes('value')?.equals(digest) ?? false) });
    }
    fit.parts.push({ name, type: image.strings('type')[0] ?? null, ...data, hashes });
    const wrong = hashes.find(({ matches }) => matches === false);
    if (!inside) fit.defects.push(`has a FIT that is cut off: image "${name}" lies past its end. Build the FIT again.`);
    else if (wrong)
      fit.defects.push(
        `has a FIT image "${name}" that does not match its ${wrong.algorithm} hash. Build the FIT again.`,
      );
    else if (!hashes.some(({ matches }) => matches))
      fit.warnings.push(`has a FIT image "${name}" with no hash that could be checked.`);
  }
  if (images.children.length > MAX_PARTS)
    fit.warnings.push(`has more than ${MAX_PARTS} FIT images; the rest were not checked.`);
  return { format: 'fit', description: root.strings('description')[0] ?? null, ...fit };
}

/** mkimage -E puts the data behind the tree, and -p at a fixed position. */
function dataOf(image: TreeNode, externalStart: number): Span | undefined {
  const [position, relative, size] = ['data-position', 'data-offset', 'data-size'].map((name) => image.number(name));
  const offset = position ?? (relative === undefined ? undefined : externalStart + relative);
  return offset !== undefined && size !== undefined ? { offset, size } : image.properties.get('data');
}

async function digestOf(source: ByteSource, data: Span, algorithm: string): Promise<Buffer | null> {
  if (algorithm !== 'crc32') return DIGESTS.includes(algorithm) ? hashSpan(source, data, algorithm) : null;
  let crc = 0;
  for await (const chunk of source.chunks(data)) crc = crc32(chunk, crc);
  return Buffer.from(crc.toString(16).padStart(8, '0'), 'hex');
}
