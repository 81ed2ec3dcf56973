import type { UpdateBankRule } from '../formats/metadata/reader.ts';
import type { Filter } from '../protocol/filter.ts';
import type { BlockReach, BoardKindName, UBootBehaviour } from '../protocol/states.ts';

export interface CapsuleFile {
  name: string;
  sha256: string;
  size: number;
}

export interface Release {
  id: string;
  version: string;
  /** False where boards take it for good: it has no trial flag, or they have no trial. */
  trial: boolean;
  /** Each image's MSS1 version, in index order; 0 where it has none. */
  fwVersions: number[];
  files: CapsuleFile[];
  /** Names its firmware, whatever the version and the signature. */
  payload?: string;
  /** Its firmware has failed, or was reverted or recalled, and nobody has cleared it. */
  blocked: boolean;
  /** Whom that takes back, and since when. */
  block?: { takesBack: BlockReach; at: number };
  /** Its signers are still among the model's certificates. */
  trusted: boolean;
  /** Its bridge: a device must run that release, or a later one, before it gets this one. */
  requiresId?: string | null;
  /** It is only for devices that match. */
  filter?: Filter | null;
}

/** A type of board, and the releases that have been uploaded for it. */
export interface Model {
  kind: BoardKindName;
  banks: number;
  imageTypes: string[];
  /** Image types in each bank that no capsule covers, such as a root file system. The agent fills those. */
  uncoveredTypes: string[];
  /** The board takes only versions that are higher than those it runs. */
  risingVersions: boolean;
  /** The starts that a trial may take. */
  trialLimit: number;
  uboot: UBootBehaviour;
  updateBankRule: UpdateBankRule;
  releases: ReadonlyMap<string, Release>;
}

export const releaseOf = (model: Model, id: string | null) => (id === null ? undefined : model.releases.get(id));

/** A board refuses an image whose version is below the floor of the firmware that is running. */
export const isBelowFloor = (release: Release, floors: readonly number[]) =>
  release.fwVersions.some((version, image) => version < (floors[image] ?? 0));

/** By the versions of their images. Null where those are missing, equal, or point both ways. */
export function isNewer(release: Pick<Release, 'fwVersions'>, than: Pick<Release, 'fwVersions'>): boolean | null {
  if (![release, than].every(({ fwVersions }) => fwVersions.some(Boolean))) return null;
  const steps = release.fwVersions.map((version, image) => version - (than.fwVersions[image] ?? 0));
  const [up, down] = [steps.some((step) => step > 0), steps.some((step) => step < 0)];
  return up === down ? null : up;
}

export const sameSet = (a: readonly string[], b: readonly string[]) =>
  a.length === b.length && a.every((item) => b.includes(item)) && b.every((item) => a.includes(item));

export const hashesOf = (files: readonly CapsuleFile[]) => files.map((file) => file.sha256);
