import { expect, test } from '@jest/globals';
import { run } from '../../../bench/safety/run.ts';
import { STORIES } from '../../../bench/safety/stories.ts';
import { drawWorld, RELEASES } from '../../../bench/safety/worlds.ts';
import { median } from '../../../bench/support/report.ts';

// A few seeds of `npm run bench:safety`, so that neither the judge nor the benchmark decays unnoticed.

const SMALL = Array.from({ length: 30 }, (_, index) => index + 1).filter((seed) => drawWorld(seed).devices <= 30);
const runs = (release, seeds) => seeds.map((seed) => ({ seed, ...run({ release: RELEASES[release] }, seed) }));

test.each(['good', 'cures the old firmware'])('in generated worlds, a release that is %s settles', (release) => {
  expect(runs(release, SMALL).filter(({ settled }) => !settled)).toEqual([]);
});

test.each(['fails on all', 'silences all', 'cuts the network', 'crash-loops'])(
  'in generated worlds, a release that %s stops at five',
  (release) => {
    const endings = runs(release, SMALL);
    expect(endings.filter(({ reverted, exposed }) => !reverted || exposed > 8)).toEqual([]);
    expect(median(endings.map(({ exposed }) => exposed))).toBe(5);
  },
);

test.each(Object.keys(STORIES))('at any phase: %s', (name) => {
  const isBad = STORIES[name].release.share > 0;
  const endings = [1, 2, 3, 4, 5].map((seed) => run(STORIES[name], seed));
  expect(endings.map(({ settled }) => settled)).toEqual(endings.map(() => !isBad));
  // A fault of some boots can end in a pause, where too few devices have shown it twice.
  const least = STORIES[name].release.ofBoots ? 4 : 5;
  expect(endings.filter(({ reverted }) => reverted === isBad).length).toBeGreaterThanOrEqual(least);
});

test.each([20, 98])('seed %d: a check that started slowly in the trial may do so after the accept', (seed) => {
  expect(run({ release: RELEASES.good, world: { devices: 200, warmUp: [60, 480] } }, seed).reverted).toBe(false);
});
