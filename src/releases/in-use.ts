import { hasSay, type Profile } from '../counting/profile.ts';
import type { Tallies } from '../counting/tallies.ts';
import { wayBackOf } from '../counting/ways-back.ts';
import { counting } from '../decisions/amounts.ts';
import { counted } from '../formats/text.ts';
import { isLive, type RolloutState } from '../protocol/states.ts';
import { loadCatalog } from './catalog.ts';

/** Why the release cannot be deleted, or null. */
export async function needFor(id: string, { tx, modelId, all }: Tallies): Promise<string | null> {
  const select = { id: true, number: true, state: true, releaseId: true, fallbackId: true };
  const rollouts = await tx.rollout.findMany({ where: { modelId }, select });
  const live = rollouts.find(
    (one) => isLive(one.state as RolloutState) && [one.releaseId, one.fallbackId].includes(id),
  );
  if (live) return `rollout ${live.id} is using it`;
  const catalog = await loadCatalog(tx, modelId);
  const dependent = [...catalog.releases.values()].find(({ requiresId }) => requiresId === id);
  if (dependent) return `release ${dependent.version} requires it`;

  const byNumber = new Map(rollouts.map((rollout) => [String(rollout.number), rollout]));
  const placesOf = ({ places }: Profile) =>
    Object.entries(places).flatMap(([number, place]) => {
      const rollout = byNumber.get(number);
      return rollout && hasSay(place) && place.state !== 'skipped' ? { place, rollout } : [];
    });
  const isWayBack = (profile: Profile) =>
    placesOf(profile).some(({ place, rollout: { releaseId, fallbackId } }) => {
      const earlier = wayBackOf(profile, catalog, releaseId, fallbackId, place);
      return [place.wayBackId, fallbackId, typeof earlier === 'string' ? null : earlier.id].includes(id);
    });
  const mayHold = (profile: Profile) =>
    placesOf(profile).some(({ place, rollout }) => rollout.releaseId === id && place.state !== 'quarantined');
  const [running = 0, wayBack = 0, holding = 0] = [
    ({ releaseId }: Profile) => releaseId === id,
    isWayBack,
    mayHold,
  ].map((test) => counting(all, ({ profile }) => test(profile)));
  if (running > 0) return `it runs on ${counted(running, 'device')}`;
  if (wayBack > 0) return `it is the way back for ${counted(wayBack, 'device')}`;
  return holding > 0 ? `${counted(holding, 'device')} may still hold it` : null;
}
