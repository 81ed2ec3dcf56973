import { describeFilter, meets } from '../protocol/filter.ts';
import { isNewer, type Model, type Release, releaseOf } from './catalog.ts';
import { valueIn, type Values } from './amounts.ts';

// The two conditions that a release can set: which devices it is for, and what they must run first.

/** The firmware from which a device would install a release. */
export interface Running {
  releaseId: string | null;
  /** As the board shows them. They are all that is known of firmware that was never uploaded. */
  versions?: readonly number[] | null;
}

/** The releases that lead to this one, the earliest first. A release can only require one that is older than itself. */
export function bridgesTo(model: Model, release: Release): Release[] {
  const bridge = releaseOf(model, release.requiresId ?? null);
  return bridge ? [...bridgesTo(model, bridge), bridge] : [];
}

/** It is the bridge or comes after it. The order of upload proves nothing, as old releases are uploaded late. */
export function hasCrossed(model: Model, { releaseId, versions }: Running, bridge: Release): boolean {
  const running = releaseOf(model, releaseId);
  if (!running) {
    const reached = bridge.fwVersions.every((version, image) => (versions?.[image] ?? 0) >= version);
    return reached && bridge.fwVersions.some(Boolean);
  }
  return [running, ...bridgesTo(model, running)].some((step) => step.id === bridge.id || isNewer(step, bridge));
}

export const isFor = ({ filter }: Release, values: Values) => meets(filter ?? [], ({ key }) => valueIn(values, key));

export const notForIt = ({ version, filter }: Release) => `${version} is only for ${describeFilter(filter ?? [])}`;

export const needsBridge = (release: Release, bridge: Release) => `${release.version} requires ${bridge.version} first`;

/** Why the device must not be given the release, or null. */
export function unmetCondition(model: Model, release: Release, running: Running, values: Values): string | null {
  if (!isFor(release, values)) return notForIt(release);
  const bridge = releaseOf(model, release.requiresId ?? null);
  return bridge && !hasCrossed(model, running, bridge) ? needsBridge(release, bridge) : null;
}
