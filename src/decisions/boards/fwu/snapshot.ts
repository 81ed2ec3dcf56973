import { attempt, FormatError } from '../../../formats/format-error.ts';
import { byteSwapped } from '../../../formats/guid.ts';
import {
  isInvalid,
  isOnTrial,
  listOf,
  type Metadata,
  parseMetadata,
  updateBankOf,
} from '../../../formats/metadata/reader.ts';
import { MAX_METADATA_SIZE } from '../../../formats/metadata/layout.ts';
import { counted } from '../../../formats/text.ts';
import type { Report } from '../../../protocol/report.ts';
import { type Model, sameSet } from '../../catalog.ts';
import type { Status } from '../../device/status.ts';
import { contradiction } from '../board-kind.ts';
import type { Layout } from './notes.ts';

/** What one report says by itself, with no history. */
export interface Snapshot {
  layout: Layout;
  updateBank: number;
  /** ESRT versions in index order. Null where the device shows none, or zeros that may mean nothing. */
  versions: number[] | null;
  showsZeros: boolean;
  floors: number[] | null;
  /** Version 2 marks a bank that the first stage has left; version 1 cannot. */
  marksFallback: boolean;
}

const MAX_BASE64 = Math.ceil(MAX_METADATA_SIZE / 3) * 4;

/** A status, where the metadata is damaged or of another model. */
export function snapshotOf(report: Report, model: Model): Snapshot | Status {
  const metadata = soundCopy(report, model);
  if ('state' in metadata) return metadata;
  const mismatch = modelMismatch(metadata, model);
  if (mismatch) return mismatch;

  const entries = model.imageTypes.map((type) => report.esrt?.find((entry) => entry.imageType === type));
  const esrt = entries.every((entry) => entry !== undefined) ? entries : null;
  // Before 2023.10, U-Boot showed version 0 whatever ran. Version 2 metadata is younger than that.
  const meaningful =
    esrt?.some((entry) => entry.version > 0) === true || (metadata.version === 2 && model.uboot === 'current');
  return {
    layout: layoutOf(metadata, model),
    updateBank: updateBankOf(metadata, model.updateBankRule),
    versions: esrt && meaningful ? esrt.map((entry) => entry.version) : null,
    showsZeros: esrt !== null && !meaningful,
    floors: esrt?.map((entry) => entry.lowestSupportedVersion ?? 0) ?? null,
    marksFallback: metadata.version === 2,
  };
}

/** The primary wins where both are sound, as in U-Boot. */
function soundCopy(report: Report, model: Model): Metadata | Status {
  const copies = report.metadata;
  const causes: string[] = [];
  // Version 1 metadata of another geometry fails the CRC under this model's, so try it without too.
  for (const counts of [{ banks: model.banks, images: entryTypesOf(model).length }, {}]) {
    for (const copy of copies) {
      const bytes = Buffer.from(copy?.slice(0, MAX_BASE64) ?? '', 'base64');
      const parsed = attempt(() => parseMetadata(bytes, counts));
      if (!(parsed instanceof FormatError)) return parsed;
      causes.push(parsed.code);
    }
  }
  const [primary = 'missing', secondary = 'missing'] = causes.slice(0, copies.length);
  const hidden =
    copies.length === 0 && report.esrt?.length
      ? ` If Linux cannot see any, its model's kind is not ${model.kind}: run "twinbank model update" with --kind fwu-hidden, slots or single-bank.`
      : '';
  return {
    state: 'metadata-damaged',
    certain: true,
    detail: `Neither metadata copy is sound (primary: ${primary}; secondary: ${secondary}). It gets no capsule until both are written again.${hidden}`,
  };
}

function modelMismatch(metadata: Metadata, model: Model): Status | null {
  const [types, wanted] = [metadata.images.map((image) => image.imageTypeGuid), entryTypesOf(model)];
  if (metadata.statesVersion0 && model.kind === 'fwu') {
    const difference =
      "Its metadata has version 0, as ST's images do, and U-Boot refuses that; its model's kind is fwu.";
    return contradiction(difference, '--kind fwu-direct');
  }
  if (metadata.numBanks !== model.banks) {
    const difference = `Its metadata has ${counted(metadata.numBanks, 'bank')}; its model has ${model.banks}.`;
    return contradiction(difference, `--banks ${metadata.numBanks}`);
  }
  if (sameSet(types, wanted)) return null;
  if (sameSet(types.map(byteSwapped), wanted)) {
    const detail = 'Its metadata stores GUIDs big-endian: mkfwumdata was run without -g. It gets no capsule.';
    return { state: 'wrong-model', certain: true, detail };
  }
  const difference = `Its metadata lists image types ${types.join(', ')}; its model has ${wanted.join(', ')}.`;
  const others = types.filter((type) => !model.imageTypes.includes(type));
  const hasAll = model.kind === 'fwu' && others.length > 0 && model.imageTypes.every((type) => types.includes(type));
  const all = `--image ${types.join(' ')}`;
  return contradiction(
    difference,
    hasAll ? `--uncovered ${others.join(' ')} if no capsule covers those, or else ${all}` : all,
  );
}

/** The image types that the metadata lists. */
export const entryTypesOf = ({ imageTypes, uncoveredTypes }: Model) => [...imageTypes, ...uncoveredTypes];

function layoutOf(metadata: Metadata, model: Model): Layout {
  const images = entryTypesOf(model).map((type) => metadata.images.find((image) => image.imageTypeGuid === type));
  return {
    active: metadata.activeIndex,
    previous: metadata.previousActiveIndex,
    banks: listOf(metadata.numBanks, (bank) => ({
      state: isOnTrial(metadata, bank) ? 'trial' : isInvalid(metadata, bank) ? 'invalid' : 'accepted',
      acceptBits: images.map((image) => image?.banks[bank]?.accepted ?? false),
    })),
  };
}
