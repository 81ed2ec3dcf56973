import { type ByteSource, peek } from '../byte-source.ts';
import { type Findings, MAX_PARTS, type PayloadPart } from './payload.ts';

const MAGIC = 0xaa640001;
const HEADER_SIZE = 16;
const ENTRY_SIZE = 40;

/** Entries by their stored UUID, under the names of fiptool's options. */
const NAMES: Readonly<Record<string, string>> = {
  '659227032f74e6448dff579ac1ff0610': 'scp-fwu-cfg',
  '60b3eb37c1e5ea419df319eda11f6801': 'ap-fwu-cfg',
  '4f511d112be54e49b4c583c2f715840a': 'fwu',
  '71408ab218d6874c8b2ec6dccd50f096': 'fwu-cert',
  '5ff9ec0b4d223e4da544c39d81c73f0a': 'tb-fw',
  '9766fd3d89bee849ae5d78a140608213': 'scp-fw',
  '47d4086d4cfe98469b952950cbbd5a00': 'soc-fw',
  '05d0e18953dc13478d2b500a4b7a3e38': 'tos-fw',
  '0b70c29b2a5a78409f650a5682738288': 'tos-fw-extra1',
  '8ea87bb1cfa23f4d85fde7bba50220d9': 'tos-fw-extra2',
  d6d0eea7fcead54b97829934f234b6e4: 'nt-fw',
  '6c0762a612f24b5692cbba8f633606d9': 'rmm-fw',
  '5807e16a845947be8ed5648e8dddab0e': 'fw-config',
  '08b8f1d9c9cf9349a9626fbc6b7265cc': 'hw-config',
  '6c0458ffaf6b7d4f82edaa27bc69bfd2': 'tb-fw-config',
  '9979814b0376fb468c8e8d267f7859e0': 'soc-fw-config',
  '26257c1adbc67f478d96c4c4b0248021': 'tos-fw-config',
  '28da981593e87e44ac661aaf801550f9': 'nt-fw-config',
  '862d1d72f860e411920b8be762160f24': 'rot-cert',
  '827ee890f860e411a1b4777a21b4f94c': 'trusted-key-cert',
  '024221a1f860e4118d9bf33c0e15a014': 'scp-fw-key-cert',
  '8ab8beccf960e4119ad0eb4822d8dcf8': 'soc-fw-key-cert',
  '9477d603fb60e41185ddb7105b8cee04': 'tos-fw-key-cert',
  '8ad5832afb60e4118aafdf30bbc49859': 'nt-fw-key-cert',
  d6e269ea5d63e4118d8c9fbabe9956a5: 'tb-fw-cert',
  '44be6f045e63e411b28b73d8eaae9656': 'scp-fw-cert',
  e2b20c205e63e4119ce8abccf92bb666: 'soc-fw-cert',
  a49f44115e63e41187283f05722af33d: 'tos-fw-cert',
  '8ec4c1f35d63e411a7a987ee40b23fa7': 'nt-fw-cert',
  '776dfd4486974c3b91ebc13e025a2a6f': 'sip-sp-cert',
  ddcbbf4acad611ea87d00242ac130003: 'plat-sp-cert',
  '36d83d85761d4daf96f1cd99d6569b00': 'cca-cert',
  '52222d31820f494d8bbcea6825d3c35a': 'core-swd-cert',
  d43cd9025b9f412e8ac692b6d18be60d: 'plat-key-cert',
};

export const isFip = (head: Buffer) => head.length >= HEADER_SIZE && head.readUInt32LE() === MAGIC;

/** The table of contents of a Trusted Firmware-A package. A null UUID ends it. */
export function examineFip(source: ByteSource): Findings {
  const parts: PayloadPart[] = [];
  const cutOff = (what: string): Findings => ({
    format: 'fip',
    parts,
    defects: [`has a FIP that is cut off: ${what}. Build the FIP again.`],
  });
  while (parts.length < MAX_PARTS) {
    const entry = peek(source, HEADER_SIZE + parts.length * ENTRY_SIZE, ENTRY_SIZE);
    if (entry.length < ENTRY_SIZE) break;
    const uuid = entry.toString('hex', 0, 16);
    if (/^0+$/.test(uuid)) return { format: 'fip', parts };
    const name = NAMES[uuid] ?? uuid.replace(/^(.{8})(.{4})(.{4})(.{4})/, '$1-$2-$3-$4-');
    const [offset, size] = [Number(entry.readBigUInt64LE(16)), Number(entry.readBigUInt64LE(24))];
    if (offset + size > source.size) return cutOff(`entry ${name} lies past its end`);
    parts.push({ name, type: null, offset, size, hashes: [] });
  }
  return cutOff('its table of contents has no end');
}
