import { isNewer } from '../decisions/catalog.ts';
import { esrtVersionOf } from '../formats/cabinet/versions.ts';
import { isFact } from '../protocol/filter.ts';
import type { ModelRow } from '../models/models.service.ts';
import type { Release } from '../platform/database/database.ts';
import { unprocessable } from '../platform/http/problem.ts';
import type { ReleaseFile } from '../protocol/api/releases.ts';
import type { Filter } from '../protocol/filter.ts';
import type { Described } from './cabinets.ts';
import { blockOf, filesOf, imagesOf } from './catalog.ts';

// The conditions that an upload sets on its release.

export function checkedFilter(filter: Filter | undefined): Filter | null {
  const fact = filter?.find(({ key }) => isFact(key));
  if (fact) {
    throw unprocessable(
      'bad-filter',
      `A release cannot be limited by "${fact.key}", which changes as a device updates. Use --requires, or roll it out to a group.`,
    );
  }
  return filter?.length ? filter : null;
}

const versionsOf = (files: ReleaseFile[]) => ({ fwVersions: imagesOf(files).map(({ fwVersion }) => fwVersion ?? 0) });

export interface Upcoming {
  version: string;
  files: ReleaseFile[];
  components: Described[];
  /** The version that the upload names. */
  requires: string | undefined;
}

/** The release that was named; or else the oldest that has the least versions which the cabinets ask for. */
export function bridgeOf(
  { version, files, components, requires }: Upcoming,
  releases: Release[],
  model: ModelRow,
): Release | null {
  const comesLater = (other: Release) => isNewer(versionsOf(filesOf(other)), versionsOf(files)) === true;
  if (requires !== undefined) {
    const bridge = releases.find((other) => other.version === requires);
    const refusal = (cause: string) => unprocessable('bad-bridge', `${version} cannot require ${requires}: ${cause}`);
    if (requires === version) throw refusal('that is its own version. Name an earlier release.');
    if (!bridge) throw refusal('this model has no such release. Upload that first.');
    if (comesLater(bridge)) throw refusal('that has higher firmware versions. Name an earlier release.');
    return bridge;
  }
  const least = components.flatMap((component) =>
    component.requirements.flatMap((one) => (one.kind === 'least-version' ? { ...one, component } : [])),
  );
  const fitting = releases
    .filter((other) => other.version !== version && !comesLater(other) && !blockOf(other, model))
    .filter((other) => least.length > 0 && least.every((one) => hasLeastVersion(other, one.component, one)));
  const isOlder = (one: Release, other: Release) => isNewer(versionsOf(filesOf(other)), versionsOf(filesOf(one)));
  return fitting.find((one) => !fitting.some((other) => isOlder(other, one))) ?? null;
}

/** By the firmware's own version where the cabinet's text can be turned into one, and otherwise by name alone. */
export function hasLeastVersion(
  release: Release,
  { guids, versionFormat }: Described,
  { version, inclusive }: { version: string; inclusive: boolean },
): boolean {
  const least = esrtVersionOf(version, versionFormat);
  const own = imagesOf(filesOf(release)).find(({ imageType }) => guids.includes(imageType))?.fwVersion ?? null;
  if (inclusive && release.version === version) return true;
  return least !== null && own !== null && (inclusive ? own >= least : own > least);
}
