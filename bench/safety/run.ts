import { waveSizes } from '../../src/decisions/waves/waves.ts';
import { BUILT_IN_POLICIES } from '../../src/protocol/built-in-policies.ts';
import { policySchema } from '../../src/protocol/policy.ts';
import { Fleet } from './fleet.ts';
import { Rollout } from './rollout.ts';
import { drawWorld } from './worlds.ts';

/** A fleet and a policy. The world is the seed's own, unless one is given. */
export function stage({ release, world, policy: name = 'standard' }, seed) {
  const place = world ?? drawWorld(seed);
  const policy = policySchema.parse({ ...BUILT_IN_POLICIES[name], ...place.policy });
  const expectedSeconds = waveSizes(policy.waves, place.devices).length * 2 * policy.soakSeconds + policy.watchSeconds;
  return [new Fleet(seed, place, release, policy, expectedSeconds), policy];
}

export const run = (row, seed, log) => new Rollout(...stage(row, seed), { overruled: row.overruled, log }).run();
