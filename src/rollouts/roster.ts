import { isDeepStrictEqual as same } from 'node:util';
import { isNewer, type Model, releaseOf } from '../decisions/catalog.ts';
import { countOf } from '../decisions/counting.ts';
import { isOnAnyRoster, type Tally } from '../decisions/tallies/profile.ts';
import { nextWaiting, type RosterTerms } from '../decisions/tallies/roster.ts';
import type { Neighbours } from '../decisions/waves/steps.ts';
import { plannedModel } from '../models/planned-model.ts';
import type { Group, Release, Transaction } from '../platform/database/database.ts';
import type { Filter } from '../protocol/filter.ts';
import { plannedRelease } from '../releases/catalog.ts';
import { devicesIn, firstSerials } from '../tallies/entries.ts';
import { BATCH, type Ledger } from '../tallies/ledger.ts';
import { isAmong, LIVE } from './device-sql.ts';
import type { Rollout } from './rollout.ts';
import type { Standing } from './standing.ts';
import type { Step } from './steps.ts';

export const plannedGroup = ({ id, name, filter }: Group) => ({ id, name, filter: filter as Filter | null });

export async function rosterTermsOf(
  db: Transaction,
  rollout: Rollout,
  { earlier, later }: Neighbours<Step>,
): Promise<Omit<RosterTerms, 'rivals'>> {
  const { number, modelId, model, group } = rollout;
  const releases = await db.release.findMany({ where: { modelId } });
  const catalog: Model = plannedModel(
    model,
    releases.map((row) => plannedRelease(row, model)),
  );
  return {
    ...{ number, catalog, group: group && plannedGroup(group), release: plannedRelease(rollout.release, model) },
    leadsOnTo: later.flatMap(({ releaseId }) => releaseOf(catalog, releaseId) ?? []),
    earlier: earlier.map((step) => step.number),
    lastStep: later.at(-1)?.number ?? number,
    newer: newerReleases(rollout, releases),
  };
}

/** Follows the group: late joiners come on, and devices that have left go, unless a wave has already admitted them. */
export async function updateRoster(
  { tx, ledger, viewpoint }: Standing,
  known: Omit<RosterTerms, 'rivals'>,
): Promise<void> {
  const terms = { ...known, rivals: viewpoint.rivals };
  const { number } = terms;
  await ledger.setRoster(number, (tally) => nextWaiting(tally, terms));
  // A few wait with rows of their own: those that missed their turn, and the controls of a metric.
  let changed = 0;
  for (const tally of ledger.tallies) {
    const { wave, state, reason } = tally.profile.places[number] ?? {};
    const next = wave === null ? nextWaiting(tally, terms) : undefined;
    if (next === undefined || same(next, { state, reason }) || changed >= BATCH) continue;
    const chosen = isAmong(await devicesIn(tx, [tally], BATCH), number);
    changed += await (next
      ? tx.$executeRaw`UPDATE members m SET state = ${next.state}, reason = ${next.reason} WHERE ${chosen} AND m.wave IS NULL`
      : tx.$executeRaw`DELETE FROM members m WHERE ${chosen} AND m.wave IS NULL`);
  }
  if (changed > 0) await ledger.catchUp();
}

/** Devices that have been told nothing need no word that the rollout is off. */
export const withdrawWaiting = (ledger: Ledger, { number }: Rollout) =>
  ledger.setRoster(number, ({ rosters: { [number]: waiting = null } }) =>
    waiting?.state === 'pending' ? { state: 'withdrawn', reason: '' } : waiting,
  );

/** The firmware's own versions say which is newer. Only where they do not, the order of upload does. */
function newerReleases({ model, release, fallbackId }: Rollout, releases: Release[]): string[] {
  const own = plannedRelease(release, model);
  return releases
    .filter(({ id }) => id !== release.id && id !== fallbackId)
    .filter((other) => isNewer(plannedRelease(other, model), own) ?? other.createdAt > release.createdAt)
    .map(({ id }) => id);
}

/** Names the first live rollout that holds any of these devices. Null if there is none. */
export async function overlapWith(
  { tx, modelId }: Pick<Ledger, 'tx' | 'modelId'>,
  tallies: Tally[],
  except = 0,
): Promise<string | null> {
  const live = await tx.$queryRaw<Step[]>`
    SELECT r.id, r.number, (SELECT version FROM releases WHERE id = r.release_id), r.state FROM rollouts r
    WHERE r.model_id = ${modelId}::uuid AND r.state = ${LIVE} AND r.number <> ${except} ORDER BY r.number`;
  for (const { id, number, version, state } of live) {
    const shared = tallies.filter((tally) => isOnAnyRoster(tally, [number]));
    if (shared.length === 0) continue;
    const [[serial], devices] = [await firstSerials(tx, modelId, shared, 1), countOf(shared)];
    return `${serial}${devices > 1 ? ` and ${devices - 1} more devices are` : ' is'} in rollout ${id} of ${version}, which is ${state}. Let it end, or cancel it.`;
  }
  return null;
}
