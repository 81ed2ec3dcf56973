import { maxLost, policySchema } from '../../src/protocol/policy.ts';
import { HOUR, RELEASES, SITES } from './worlds.ts';

// What is run, and its target. A row with no world of its own has a generated one for each seed.

const LARGE = 10_000;
const AT_FIVE = { runs: 1000, medianExposed: 5, mostExposed: maxLost(policySchema.parse({})) };
const LINKS_DROP = { drops: { share: 0.03, lasts: [HOUR, 4 * HOUR] }, dark: { sites: 0.3 * SITES, lasts: 2 * HOUR } };

const row = (name, more, title = name) => [title, { release: RELEASES[name], ...more }];

/** A pause alone would stop these releases, so a person overrules it after four hours. */
const rare = (name, target) => [
  row(name, { runs: 21, overruled: true, world: { devices: LARGE }, ...target }, `${name}, quiet`),
  row(
    name,
    { runs: 21, overruled: true, world: { devices: LARGE, failures: 0.02 }, ...target },
    `${name}, 2% background failures`,
  ),
];

export const ROWS = Object.fromEntries([
  row('good', { runs: 5000, mostReverted: 0.0025, leastUnaided: 0.95 }),
  row('cures the old firmware', { runs: 500, asFastAs: 'good' }),
  ...[20, 200].map((devices) =>
    row(
      'good',
      { runs: 200, overruled: true, world: { devices, ...LINKS_DROP }, leastUnaided: 0.95 },
      `good, links drop, ${devices} devices`,
    ),
  ),
  ...['fails on all', 'silences all', 'cuts the network', 'crash-loops'].map((name) => row(name, AT_FIVE)),
  // It has no target. The second wave opens as the canaries accept, and the watch can end before a slow loop has shown.
  row('crash-loops once accepted', { runs: 300, untargeted: true }),
  ...rare('fails on 20%', { medianExposed: 20 }),
  ...rare('fails on 5%', { medianExposed: 80 }),
  ...rare('fails on 2%', { medianExposed: 320 }),
  ...rare('fails on all after six hours', { policy: 'careful', mostExposed: 0.05 * LARGE - 1 }),
]);
