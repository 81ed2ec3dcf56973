import { FormatError } from '../format-error.ts';
import { readGuid } from '../guid.ts';
import * as layout from './layout.ts';
import { type Geometry, type MetadataVersion, OFFSET } from './layout.ts';
import { counted, hex } from '../text.ts';

export interface ImageEntry {
  imageTypeGuid: string;
  locationGuid: string;
  banks: { imageGuid: string; accepted: boolean }[];
}

export interface Metadata {
  /** Its layout. */
  version: MetadataVersion;
  /** ST's tools write the layout of version 1 with 0 in the version field. TF-A takes that, and U-Boot refuses it. */
  statesVersion0?: true;
  crc32: number;
  size: number;
  activeIndex: number;
  previousActiveIndex: number;
  numBanks: number;
  /** Four bytes in version 2; null in version 1. */
  bankState: number[] | null;
  images: ImageEntry[];
  vendorData: Buffer;
}

const REMEDY = 'Use the other copy, or write new metadata with "twinbank metadata create".';

/**
 * Parses one sound copy, which may be a whole partition. Version 1 stores no counts: those not given are
 * inferred from the CRC.
 */
export function parseMetadata(bytes: Buffer, counts: Partial<Geometry> = {}): Metadata {
  const metadata = decodeMetadata(bytes, counts);
  if (!layout.checksumHolds(bytes, metadata.size)) {
    const computed = hex(layout.checksum(bytes, metadata.size));
    throw damaged('bad-crc', `has a CRC mismatch: it stores ${hex(metadata.crc32)}, and its bytes give ${computed}.`);
  }
  for (const [name, index] of [
    ['active', metadata.activeIndex],
    ['previous active', metadata.previousActiveIndex],
  ] as const) {
    if (index >= metadata.numBanks) {
      throw damaged(
        'index-out-of-range',
        `has ${name} index ${index}, but only ${counted(metadata.numBanks, 'bank')}.`,
      );
    }
  }
  return metadata;
}

/** Reads the fields without judging the CRC or the indexes. */
export function decodeMetadata(bytes: Buffer, counts: Partial<Geometry> = {}): Metadata {
  const version = readVersion(bytes);
  const statesVersion0 = bytes.readUInt32LE(OFFSET.version) === 0;
  const { banks, images } = version === 1 ? geometryV1(bytes, counts) : geometryV2(bytes);
  const entriesEnd = layout.imageEntryOffset(version, banks, images);
  const size = version === 1 ? entriesEnd : bytes.readUInt32LE(OFFSET.size);
  if (size < entriesEnd)
    throw damaged('malformed', `states a size of ${size}, but its entries need ${entriesEnd} bytes.`);
  requireSize(bytes, size);
  const metadata: Metadata = {
    version,
    crc32: bytes.readUInt32LE(OFFSET.crc),
    size,
    activeIndex: bytes.readUInt32LE(OFFSET.activeIndex),
    previousActiveIndex: bytes.readUInt32LE(OFFSET.previousActiveIndex),
    numBanks: banks,
    bankState: version === 2 ? listOf(layout.MAX_BANKS, (bank) => bytes.readUInt8(OFFSET.bankStates + bank)) : null,
    images: listOf(images, (image) => readImageEntry(bytes, version, banks, image)),
    vendorData: bytes.subarray(entriesEnd, size),
  };
  if (statesVersion0) metadata.statesVersion0 = true;
  return metadata;
}

/** As `Array.from({ length }, …)`, which takes longer than reading the entries does. */
export function listOf<Item>(length: number, itemAt: (index: number) => Item): Item[] {
  const items = [];
  for (let index = 0; index < length; index++) items.push(itemAt(index));
  return items;
}

/** U-Boot's own test: version 2 goes by the bank's state, version 1 by any cleared accept bit. */
export function isOnTrial(metadata: Metadata, bank: number): boolean {
  return metadata.bankState
    ? metadata.bankState[bank] === layout.BANK_STATE.valid
    : unacceptedImages(metadata, bank).length > 0;
}

export const isInvalid = (metadata: Metadata, bank: number) => metadata.bankState?.[bank] === layout.BANK_STATE.invalid;

export function unacceptedImages(metadata: Metadata, bank: number): string[] {
  return metadata.images.filter((image) => !image.banks[bank]?.accepted).map((image) => image.imageTypeGuid);
}

export const UPDATE_BANK_RULES = ['next', 'previous'] as const;
export type UpdateBankRule = (typeof UPDATE_BANK_RULES)[number];

/** Where the next update goes. `next` is U-Boot's default; some boards reuse the previous bank. */
export function updateBankOf(
  { activeIndex, previousActiveIndex, numBanks }: Pick<Metadata, 'activeIndex' | 'previousActiveIndex' | 'numBanks'>,
  rule: UpdateBankRule = 'next',
): number {
  return rule === 'previous' && previousActiveIndex !== activeIndex
    ? previousActiveIndex
    : (activeIndex + 1) % numBanks;
}

function readVersion(bytes: Buffer): MetadataVersion {
  requireSize(bytes, OFFSET.size);
  const version = bytes.readUInt32LE(OFFSET.version);
  if (version === 1 || version === 2) return version;
  if (version === 0 && bytes.readUInt32LE(OFFSET.crc) !== 0) return 1;
  const erased = version === 0 || version === 0xffffffff ? ', like erased flash' : '';
  throw damaged('unknown-version', `has unknown metadata version ${hex(version)}${erased}.`);
}

function geometryV2(bytes: Buffer): Geometry {
  requireSize(bytes, layout.imageEntryOffset(2, 0, 0));
  if (bytes.readUInt16LE(OFFSET.descriptorOffset) !== layout.DESCRIPTOR_OFFSET) {
    throw damaged('no-descriptor', 'has no firmware store descriptor, and U-Boot refuses version 2 without one.');
  }
  const [banks, images] = [bytes.readUInt8(OFFSET.bankCount), bytes.readUInt16LE(OFFSET.imageCount)];
  if (banks < 1 || banks > layout.MAX_BANKS || images < 1 || images > layout.MAX_IMAGES) {
    throw damaged('malformed', `states ${counted(banks, 'bank')} and ${counted(images, 'image')}.`);
  }
  const [imageEntry, bankEntry] = [bytes.readUInt16LE(OFFSET.imageEntrySize), bytes.readUInt16LE(OFFSET.bankEntrySize)];
  if (imageEntry !== layout.imageEntrySize(banks) || bankEntry !== layout.BANK_ENTRY_SIZE) {
    throw damaged(
      'malformed',
      `states entry sizes of ${imageEntry} and ${bankEntry}, which do not fit its bank count.`,
    );
  }
  return { banks, images };
}

function geometryV1(bytes: Buffer, counts: Partial<Geometry>): Geometry {
  if (counts.banks !== undefined && counts.images !== undefined) return { banks: counts.banks, images: counts.images };
  const upTo = (from: number, to: number) => Array.from({ length: to - from + 1 }, (_, step) => from + step);
  const sized = (counts.banks === undefined ? upTo(2, layout.MAX_BANKS) : [counts.banks])
    .flatMap((banks) =>
      (counts.images === undefined ? upTo(1, layout.MAX_IMAGES) : [counts.images]).map((images) => ({ banks, images })),
    )
    .filter(({ banks, images }) => layout.checksumHolds(bytes, layout.imageEntryOffset(1, banks, images)));
  // Several geometries can share a size, such as 2 banks of 8 images and 4 banks of 5.
  const fitting = sized.length > 1 ? sized.filter((geometry) => acceptFieldsAreBits(bytes, geometry)) : sized;
  const [only, ...others] = fitting;
  if (only && others.length === 0) return only;
  if (sized.length === 0) {
    throw damaged('bad-crc', 'has a CRC mismatch for every bank and image count that version 1 metadata can have.');
  }
  const choices = sized.map(({ banks, images }) => `--banks ${banks} --images ${images}`).join(' or ');
  throw new FormatError('ambiguous', `is ambiguous: version 1 stores no counts, and several fit. Pass ${choices}.`);
}

function acceptFieldsAreBits(bytes: Buffer, { banks, images }: Geometry): boolean {
  return Array.from({ length: banks * images }).every(
    (_, entry) =>
      bytes.readBigUInt64LE(layout.acceptedOffset(1, banks, Math.floor(entry / banks), entry % banks)) <= 1n,
  );
}

function readImageEntry(bytes: Buffer, version: MetadataVersion, banks: number, image: number): ImageEntry {
  const at = layout.imageEntryOffset(version, banks, image);
  return {
    imageTypeGuid: readGuid(bytes, at),
    locationGuid: readGuid(bytes, at + 16),
    banks: listOf(banks, (bank) => ({
      imageGuid: readGuid(bytes, layout.bankEntryOffset(version, banks, image, bank)),
      accepted: (bytes.readUInt32LE(layout.acceptedOffset(version, banks, image, bank)) & 1) === 1,
    })),
  };
}

function requireSize(bytes: Buffer, size: number): void {
  if (bytes.length < size) {
    throw new FormatError(
      'truncated',
      `is truncated: it has ${bytes.length} of ${size} bytes. Dump the whole partition.`,
    );
  }
}

const damaged = (code: string, cause: string) => new FormatError(code, `${cause} ${REMEDY}`);
