import { isDeepStrictEqual as same } from 'node:util';
import type { CountedRollout, Criteria } from './criteria.ts';
import type { Profile } from './profile.ts';

/** A rollout is to be evaluated at this time at the latest. */
export interface Waking {
  number: number;
  dueAt: number;
  urgent: boolean;
}

export interface Changes {
  /** The profiles between which devices have moved. One is missing for a device that is new or was deleted. */
  moves: readonly { from?: Profile; to?: Profile }[];
  /** Something else has changed: a roster, a group, a release or another rollout. */
  other: boolean;
}

/** Good news of a rollout's own devices is looked at no more often than this. */
const REST_MS = 300;

/** A change elsewhere in the fleet concerns every active rollout. It waits this long for each, so they cost no more than one. */
const SHARE_MS = 100;

/** Which rollouts the changes may concern. No other is evaluated until its time has come. */
export function wakingsAfter({ moves, other }: Changes, { rollouts, now }: Criteria): Waking[] {
  const wakings = new Map<number, Waking>();
  const wake = ({ number }: CountedRollout, dueAt: number, urgent = false) => {
    const known = wakings.get(number);
    wakings.set(number, {
      number,
      dueAt: Math.min(dueAt, known?.dueAt ?? dueAt),
      urgent: urgent || known?.urgent === true,
    });
  };
  const all = [...rollouts.values()];
  const active = all.filter((rollout) => rollout.active);
  if (other || moves.length > 0) for (const rollout of active) wake(rollout, now + SHARE_MS * active.length);
  const arrivals = new Set<string | null | undefined>();
  for (const { from, to } of moves) {
    if (from?.releaseId !== to?.releaseId || from?.governor !== to?.governor) arrivals.add(to?.releaseId);
    for (const key in { ...from?.places, ...to?.places }) {
      const rollout = rollouts.get(Number(key));
      if (!rollout || (!rollout.active && same(from?.places[rollout.number], to?.places[rollout.number]))) continue;
      const urgent = rollout.judgedSince !== null && to !== undefined && hasBadNews(to, rollout.number);
      wake(rollout, urgent ? now : Math.max(now, (rollout.judgedAt ?? 0) + REST_MS), urgent);
    }
  }
  // A reverted rollout takes back devices that turn up with its release.
  for (const rollout of all) if (rollout.state === 'reverted' && arrivals.has(rollout.releaseId)) wake(rollout, now);
  return [...wakings.values()].filter(({ number, dueAt, urgent }) => {
    const known = rollouts.get(number);
    return dueAt < (known?.dueAt ?? Infinity) || (urgent && !known?.urgent);
  });
}

function hasBadNews({ places, attendance }: Profile, number: number): boolean {
  const place = places[number];
  if (!place || place.wave === null) return false;
  return (
    Boolean(place.failure ?? place.inquiry ?? place.shifts?.includes(true)) || attendance[number]?.hearing === 'silent'
  );
}
