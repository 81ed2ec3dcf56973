import { type ByteSource, peek, type Span } from '../byte-source.ts';
import { FormatError } from '../format-error.ts';
import { textOf } from './payload.ts';

const MAGIC = 0xd00dfeed;
const HEADER_SIZE = 40;
const TOKEN = { beginNode: 1, endNode: 2, property: 3, nop: 4, end: 9 };
const MAX_TOKENS = 50_000;
const MAX_NAME = 256;
const MAX_STRINGS = 4096;

/** Values stay where they lie: in a FIT, one may be the whole firmware. */
export class TreeNode {
  readonly properties = new Map<string, Span>();
  readonly children: TreeNode[] = [];

  constructor(
    readonly name: string,
    private readonly source: ByteSource,
  ) {}

  child(name: string): TreeNode | undefined {
    return this.children.find((child) => child.name === name);
  }

  bytes(property: string): Buffer | undefined {
    const span = this.properties.get(property);
    return span && this.source.read(span.offset, Math.min(span.size, MAX_STRINGS));
  }

  strings(property: string): string[] {
    const strings = this.bytes(property)?.toString('latin1').split('\0') ?? [];
    return strings.filter(Boolean).map((string) => textOf(Buffer.from(string, 'latin1')));
  }

  number(property: string): number | undefined {
    const bytes = this.bytes(property);
    return bytes?.length === 4 ? bytes.readUInt32BE() : undefined;
  }
}

export const isDeviceTree = (head: Buffer) => head.length >= HEADER_SIZE && head.readUInt32BE() === MAGIC;

export const deviceTreeSize = (head: Buffer) => head.readUInt32BE(4);

/** With `rootOnly`, it stops at the first child: a node's properties come before its children. */
export function parseDeviceTree(source: ByteSource, { rootOnly = false } = {}): TreeNode {
  const header = peek(source, 0, HEADER_SIZE);
  if (!isDeviceTree(header)) throw new FormatError('not-device-tree', 'is not a flattened device tree (.dtb).');
  const nameAt = (offset: number) => {
    const bytes = peek(source, offset, MAX_NAME);
    if (!bytes.includes(0)) throw damaged();
    return bytes.subarray(0, bytes.indexOf(0));
  };
  const top = new TreeNode('', source);
  const open = [top];
  let at = header.readUInt32BE(8);
  const word = () => source.read((at += 4) - 4, 4).readUInt32BE();
  for (let tokens = 0; tokens < MAX_TOKENS; tokens++) {
    const [token, node, [root]] = [word(), open.at(-1), top.children];
    if (root && (token === TOKEN.end || (rootOnly && token === TOKEN.beginNode))) return root;
    if (!node) break;
    if (token === TOKEN.beginNode) {
      const name = nameAt(at);
      const child = new TreeNode(textOf(name), source);
      node.children.push(child);
      open.push(child);
      at += aligned(name.length + 1);
    } else if (token === TOKEN.property) {
      const [size, nameOffset] = [word(), word()];
      node.properties.set(textOf(nameAt(header.readUInt32BE(12) + nameOffset)), { offset: at, size });
      at += aligned(size);
    } else if (token === TOKEN.endNode) open.pop();
    else if (token !== TOKEN.nop) break;
  }
  throw damaged();
}

export const aligned = (size: number) => Math.ceil(size / 4) * 4;

const damaged = () => new FormatError('bad-device-tree', 'has a device tree that is damaged, or too large to read.');
