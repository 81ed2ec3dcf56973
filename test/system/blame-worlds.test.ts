import { beforeAll, expect, test } from '@jest/globals';
import { run } from '../../bench/safety/run.ts';
import { inProcess } from '../../bench/safety/runners.ts';
import { drawWorld, RELEASES } from '../../bench/safety/worlds.ts';

// The worlds of `npm run bench:safety`, with simulated boards against the real server. Its clock moves by ticks.

const told = (pattern) => expect.arrayContaining([expect.stringMatching(pattern)]);
const kept = (devices, more) => ({ settled: true, flash: { new: devices }, ...more });

const ENDINGS = {
  'four boards need longer than the deadline to download': kept(8),
  'every board needs longer than the deadline to download': kept(20, { sentences: told(/5 devices to download/) }),
  'kiosks are switched off just after the canaries have booted': kept(20, { sentences: told(/^paused/) }),
  'a check fails and passes on all boards after the last wave': kept(16, { sentences: told(/That is an outage/) }),
  'a certificate expires on the old firmware': kept(40, { sentences: told(/^completed.*cures the check certificate/) }),
  'all boards crash once they have accepted': { reverted: true, flash: { old: 12 } },
  'a sensor is unplugged on 6 of 20 boards': kept(20, { sentences: told(/as devices without the release do/) }),
  'one canary is unplugged for good': kept(39, { sentences: told(/one at a time/) }),
  'a bad application creeps over the fleet': kept(40),
  'one hardware revision fails': { reverted: true, flash: { old: 60 } },
};
const NEVER_PAUSED = ['a certificate expires on the old firmware', 'one canary is unplugged for good'];

const SEEDS = [1, 2, 3, 4, 5, 6, 7].filter((seed) => drawWorld(seed).devices <= 30).slice(0, 3);
const GENERATED = ['good', 'fails on all', 'silences all'].flatMap((release) => SEEDS.map((seed) => [release, seed]));

let endings;
beforeAll(async () => {
  const stories = Object.keys(ENDINGS).map((name) => [name, 1]);
  const all = await inProcess({
    onServer: [...stories, ...GENERATED.map(([name, seed]) => [{ release: RELEASES[name] }, seed])],
  });
  endings = new Map([...stories, ...GENERATED].map((key, index) => [key.join(), all[index]]));
}, 900_000);

test.each(Object.keys(ENDINGS))('%s', (name) => {
  expect(endings.get(`${name},1`)).toMatchObject({ errors: [], ...ENDINGS[name] });
});

test.each(NEVER_PAUSED)('nothing waits when %s', (name) => {
  expect(endings.get(`${name},1`).sentences).not.toEqual(told(/^paused/));
});

test.each(GENERATED)('the server and the benchmark agree on the release "%s" in world %i', (release, seed) => {
  const { reverted, settled } = run({ release: RELEASES[release] }, seed);
  expect(endings.get(`${release},${seed}`)).toMatchObject({ reverted, settled, errors: [] });
});
