import { bufferSource, type ByteSource, peek, slice } from '../byte-source.ts';
import { attempt, FormatError } from '../format-error.ts';
import { counted, hex } from '../text.ts';
import { BannerScanner } from './banners.ts';
import { deviceTreeSize, isDeviceTree, parseDeviceTree } from './device-tree.ts';
import { type Findings, MAX_PARTS, type PayloadPart, textOf } from './payload.ts';
import { compressionOf, MAX_UNPACKED_BYTES, unpack } from './unpack.ts';

// Asahi's boot.bin: m1n1, then payloads with no index, each recognised by how it begins.

const END_MARK = 'STACKBOT';
const END_ALIGNMENT = 16 * 1024;
const LARGEST_M1N1 = 64 * 1024 * 1024;
const HEAD_SIZE = 1100;
const LOGO_SIZE = 16 + 327_680;
const MAX_CHOSEN = 16;
const VARIABLE = /^([\x21-\x3c\x3e-\x7e]{1,64})=([^\n\0]{0,1024})\n/;
const KNOWN_VARIABLE = /^(chosen\.[^=]+|chainload|display|mitigations|tso)=/;

const startsWith = (head: Buffer, text: string, at = 0) => head.toString('latin1', at, at + text.length) === text;
const isKernel = (head: Buffer) => startsWith(head, 'ARM\x64', 0x38);

/** Null where m1n1's end cannot be found, as in a file that only mentions it. */
export async function examineM1n1(source: ByteSource, version: string): Promise<Findings | null> {
  for (let end = END_ALIGNMENT; end <= Math.min(source.size, LARGEST_M1N1); end += END_ALIGNMENT) {
    if (startsWith(source.read(end - END_MARK.length, END_MARK.length), END_MARK))
      return new Walk(source).from(end, version);
  }
  return null;
}

/** Goes through the payloads as m1n1 would, and notes where it would stop. */
class Walk {
  private readonly parts: PayloadPart[] = [];
  private readonly machines = new Set<string>();
  private readonly variables: string[] = [];
  private readonly warnings: string[] = [];
  private uBootVersion: string | null = null;
  private room = MAX_UNPACKED_BYTES;

  constructor(private readonly source: ByteSource) {}

  async from(start: number, version: string): Promise<Findings> {
    for (let at: number | null = start; at !== null && at < this.source.size;) at = await this.step(at);
    const { parts, variables, warnings, uBootVersion } = this;
    warnings.push(...this.omissions());
    const m1n1 = { version, machines: [...this.machines].sort(), uBoot: uBootVersion !== null, variables };
    return { format: 'm1n1', description: `m1n1 ${version}`, uBootVersion, parts, m1n1, warnings };
  }

  /** Returns where the next payload begins, or null where m1n1 stops. */
  private async step(at: number): Promise<number | null> {
    if (this.parts.length >= MAX_PARTS)
      return this.stop(`has more than ${MAX_PARTS} payloads; the rest were not looked at.`);
    const rest = slice(this.source, { offset: at, size: this.source.size - at });
    const head = peek(rest, 0, HEAD_SIZE);
    if (compressionOf(head)) return this.compressed(at, rest);
    const [name, size] = sizedPayload(head) ?? [];
    if (name && size) {
      if (size > rest.size) return this.stop(`has a ${name} at ${hex(at)} that is cut off.`);
      return this.note(name === 'device tree' ? this.deviceTree(rest) : name, null, at, size);
    }
    if (isKernel(head)) return this.bareKernel(at, rest);
    if (startsWith(head, '07070'))
      return this.stop(`has an uncompressed initramfs at ${hex(at)}, where m1n1 stops. Compress it.`);
    const [line] = VARIABLE.exec(head.toString('latin1')) ?? [];
    if (line) {
      this.variables.push(textOf(head.subarray(0, line.length - 1)));
      return this.note('variable', null, at, line.length);
    }
    if (await isPadding(rest)) return null;
    const cause = head.subarray(0, 4).some(Boolean) ? 'bytes that it does not know' : 'four zero bytes';
    return this.stop(
      `has ${counted(rest.size, 'byte')} that m1n1 would never reach: it stops at ${hex(at)}, at ${cause}.`,
    );
  }

  private async compressed(at: number, rest: ByteSource): Promise<number | null> {
    const compression = compressionOf(peek(rest, 0, HEAD_SIZE)) ?? 'gzip';
    try {
      const { packedSize, size, head, uBootVersion } = await unpack(rest, compression, this.room);
      this.room -= size;
      const name = this.contentOf(head, uBootVersion);
      if (name === 'unknown')
        this.warnings.push(`has a ${compression} payload at ${hex(at)} whose content m1n1 does not know.`);
      return this.note(name, compression, at, packedSize);
    } catch (error) {
      if (!(error instanceof FormatError)) throw error;
      return this.stop(
        `has a ${compression} payload at ${hex(at)} that ${error.message}; what follows it was not looked at.`,
      );
    }
  }

  private contentOf(head: Buffer, uBootVersion: string | null): string {
    if (isDeviceTree(head)) return this.deviceTree(bufferSource(head));
    if (isKernel(head)) return this.kernel(uBootVersion);
    if (startsWith(head, '07070')) return 'initramfs';
    const [line] = VARIABLE.exec(head.toString('latin1', 0, HEAD_SIZE)) ?? [];
    if (line) this.variables.push(textOf(head.subarray(0, line.length - 1)));
    return line ? 'variable' : (sizedPayload(head)?.[0] ?? 'unknown');
  }

  private async bareKernel(at: number, rest: ByteSource): Promise<null> {
    const banners = new BannerScanner();
    for await (const chunk of rest.chunks({ offset: 0, size: rest.size })) banners.feed(chunk);
    const name = this.kernel(banners.end().uBoot);
    this.note(name, null, at, rest.size);
    return this.stop(
      `has an uncompressed ${name} at ${hex(at)}. m1n1 cannot tell its length, so it would never reach a payload behind it. Compress it.`,
    );
  }

  private kernel(uBootVersion: string | null): string {
    this.uBootVersion ??= uBootVersion;
    return uBootVersion ? 'U-Boot' : 'kernel';
  }

  private deviceTree(tree: ByteSource): string {
    const compatible = attempt(() => parseDeviceTree(tree, { rootOnly: true }).strings('compatible'));
    const machine =
      compatible instanceof FormatError ? undefined : compatible.find((name) => name.startsWith('apple,'));
    if (machine) this.machines.add(machine);
    return machine ? `device tree for ${machine}` : 'device tree for no Apple machine';
  }

  private *omissions(): Iterable<string> {
    const has = (name: string) => this.parts.filter((part) => part.name === name).length;
    const chainloads = this.variables.some((variable) => variable.startsWith('chainload='));
    if (!chainloads && has('U-Boot') + has('kernel') === 0)
      yield 'has no U-Boot or kernel that m1n1 would reach, so it would wait in its USB proxy.';
    if (!chainloads && this.machines.size === 0)
      yield 'has no device tree that m1n1 would reach, so no machine would boot.';
    if (has('initramfs') > 1) yield 'has several initramfs images. Join them, and compress them as one.';
    if (this.variables.filter((variable) => variable.startsWith('chosen.')).length > MAX_CHOSEN)
      yield `has more than ${MAX_CHOSEN} chosen.* variables.`;
    const unknown = this.variables.filter((variable) => !KNOWN_VARIABLE.test(variable));
    if (unknown.length > 0)
      yield `has variables that m1n1 does not know: ${unknown.map((variable) => variable.split('=')[0]).join(', ')}.`;
  }

  private note(name: string, type: string | null, offset: number, size: number): number {
    this.parts.push({ name, type, offset, size, hashes: [] });
    return offset + size;
  }

  private stop(warning: string): null {
    this.warnings.push(warning);
    return null;
  }
}

/** Payloads that state their own length. */
function sizedPayload(head: Buffer): [name: string, size: number] | null {
  const sizeAfter = (magic: string) =>
    startsWith(head, magic) && head.length >= magic.length + 4 ? head.readUInt32LE(magic.length) : null;
  const [signature, initramfs] = [sizeAfter('m1n1_sig'), sizeAfter('m1n1_initramfs')];
  if (isDeviceTree(head)) return ['device tree', deviceTreeSize(head)];
  if (signature !== null) return ['signature', signature];
  if (initramfs !== null) return ['initramfs', 'm1n1_initramfs'.length + 4 + initramfs];
  return startsWith(head, 'm1n1_logo_256128') ? ['logo', LOGO_SIZE] : null;
}

async function isPadding(source: ByteSource): Promise<boolean> {
  for await (const chunk of source.chunks({ offset: 0, size: source.size })) {
    if (chunk[0] !== 0 || !chunk.subarray(1).equals(chunk.subarray(0, -1))) return false;
  }
  return true;
}
