import { isDeepStrictEqual as same } from 'node:util';
import type { ModelRow } from '../models/models.service.ts';
import { traitsOf } from '../models/planned-model.ts';
import type { Release } from '../platform/database/database.ts';
import type { ReleaseFile } from '../protocol/api/releases.ts';
import { filesOf, imagesOf } from './catalog.ts';
import { refuseRelease } from './objections.ts';

export const fwVersionsOf = (files: ReleaseFile[]) => imagesOf(files).map((image) => image.fwVersion);

/** A board that shows no metadata is known by its ESRT's versions alone, so those must tell each release from the rest. */
export function requireOwnVersions(files: ReleaseFile[], others: Release[], model: ModelRow): void {
  if (!traitsOf(model).showsOnlyVersions) return;
  const versions = fwVersionsOf(files);
  const twin = others.find((other) => same(fwVersionsOf(filesOf(other)), versions));
  const fault = !versions.some(Boolean)
    ? 'has no firmware version'
    : twin && `has the same firmware version as ${twin.version} (${versions.join('/')})`;
  if (!fault) return;
  const cause = `Boards of kind ${model.kind} show nothing else, so an update could not be told from a failure.`;
  throw refuseRelease([{ at: 'The release', message: `${fault}. ${cause} Build it with a --fw-version of its own.` }]);
}
