import { randomBytes } from 'node:crypto';
import { crc32 } from 'node:zlib';
import { guidBytes } from '../../formats/guid.ts';

const SECTOR = 512;
const SECTORS = 256;
const TABLE = { entries: 128, entrySize: 128, sectors: 32 };
const METADATA_TYPE = '8a7a84a0-8387-40f6-ab41-a8b9a5a60d23';
const LINUX_TYPE = '0fc63daf-8483-4772-8e79-3d69d8477de4';
const PARTITION_SECTORS = 32;

/** Another partition comes first, as on a real disk, so that a reader has to go by the type. */
const PARTITIONS = [
  { name: 'loader', type: LINUX_TYPE, sector: 64 },
  { name: 'metadata1', type: METADATA_TYPE, sector: 96 },
  { name: 'metadata2', type: METADATA_TYPE, sector: 128 },
];

/** The two metadata partitions, as views that write through to the image. */
export function metadataPartitions(image: Buffer): [Buffer, Buffer] {
  const partition = (index: number) =>
    image.subarray((PARTITIONS[index]?.sector ?? 0) * SECTOR).subarray(0, PARTITION_SECTORS * SECTOR);
  return [partition(1), partition(2)];
}

/** A small GPT disk with empty partitions. */
export function blankDisk(): Buffer {
  const image = Buffer.alloc(SECTORS * SECTOR);
  image.writeUInt8(0xee, 450);
  image.writeUInt32LE(1, 454);
  image.writeUInt32LE(SECTORS - 1, 458);
  image.writeUInt16LE(0xaa55, 510);
  const [table, diskGuid] = [partitionTable(), randomBytes(16)];
  for (const [own, other, tableAt] of [
    [1, SECTORS - 1, 2],
    [SECTORS - 1, 1, SECTORS - 1 - TABLE.sectors],
  ] as const) {
    const header = image.subarray(own * SECTOR, own * SECTOR + 92);
    header.write('EFI PART\0\0\x01\0', 'latin1');
    const fields = {
      12: header.length,
      24: own,
      32: other,
      40: 2 + TABLE.sectors,
      48: SECTORS - 2 - TABLE.sectors,
      72: tableAt,
      80: TABLE.entries,
      84: TABLE.entrySize,
      88: crc32(table),
    };
    for (const [offset, value] of Object.entries(fields)) header.writeUInt32LE(value, Number(offset));
    diskGuid.copy(header, 56);
    header.writeUInt32LE(crc32(header), 16);
    table.copy(image, tableAt * SECTOR);
  }
  return image;
}

function partitionTable(): Buffer {
  const table = Buffer.alloc(TABLE.entries * TABLE.entrySize);
  PARTITIONS.forEach(({ name, type, sector }, index) => {
    const entry = table.subarray(index * TABLE.entrySize);
    Buffer.concat([guidBytes(type), randomBytes(16)]).copy(entry);
    entry.writeUInt32LE(sector, 32);
    entry.writeUInt32LE(sector + PARTITION_SECTORS - 1, 40);
    entry.write(name, 56, 'utf16le');
  });
  return table;
}
