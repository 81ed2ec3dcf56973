import { expect, test } from '@jest/globals';
import { historyOf, KINDS, runHistories } from './histories/run.ts';

// `npm run bench:histories` runs any number, and tells the story of one seed.

test('in random histories no order breaks a rule, no board gets stuck, and each ends settled or listed', () => {
  const { violations, settled, stranded, quarantined, unaided } = runHistories(1, 1000);
  expect(violations).toEqual([]);
  // Listing every board would pass too, so most must get where they should; and the hard endings must be reached.
  expect(settled).toBeGreaterThan(750);
  expect(Math.min(stranded, quarantined)).toBeGreaterThan(20);
  expect(unaided).toBeGreaterThan(200);
});

test.each(KINDS.slice(1))('the same holds on %s, with power cuts at the writes of its firmware too', (kind) => {
  const { violations, settled, unaided } = runHistories(1, 200, kind);
  expect(violations).toEqual([]);
  expect(settled).toBeGreaterThan(90);
  expect(unaided).toBeGreaterThan(5);
});

const RARE = {
  'the ESRT or the boot index belies a restored record': [
    128687, 143435, 164879, 365914, 378912, 445942, 563467, 735256, 738706,
  ],
  'an unseen update goes into a bank that was rejected': [218440, 373590, 577765, 687604, 698430, 752710, 977469],
  'a late report adds to the count of boots': [204783, 428176],
};

test.each(Object.entries(RARE))('rare histories end well: %s', (_, seeds) => {
  expect(seeds.filter((seed) => historyOf(seed, { oldAgent: true }).run().violation)).toEqual([]);
});

test.each([
  ['fwu', 'a trial runs out beside a revert capsule that a power cut left', [11932, 23865, 36461, 41349, 54177]],
  ['fwu', 'power cuts or lost messages end a try of the earlier release', [42607, 251531]],
  ['fwu', 'a board that tries its earlier release is sent back by letting the trial run out', [4958, 83413]],
  ['fwu', 'it is too late to accept the earlier release', [68020, 323088]],
  ['fwu', 'a later rollout answers a board that is about to fall back on a bad release', [196866, 247528, 280627]],
  ['fwu', 'a board that has already failed keeps coming back from the release', [117168]],
  ['fwu', 'only its account tells a restored database what a board has left', [2480, 4460, 65906]],
  ['fwu', 'the last run of a forgotten trial shows its versions beside unchanged metadata', [321254]],
  ['fwu', 'a board restarts in a silence for a release that it does not run', [30674, 1023701]],
  ['fwu', 'leftover files or a later rollout meet a board whose try has run out', [1077281, 1099606, 1118350]],
  ['fwu-direct', 'a power cut puts a board back on the release that it has found to cut it off', [4879]],
  ['fwu-direct', 'TF-A tries a failed bank again after a power loss', [8125]],
  ['slots', 'only its account tells a restored database what a board has left', [167608]],
  ['single-bank', 'its account explains an ESRT that its forgotten order does not', [118343]],
  ['slots', 'a rollback is cut short, and the release then loses the network', [3037]],
  ['single-bank', 'the ESRT has moved since the backup, and does not show the update after that', [11126, 23082]],
  ['fwu-uncovered', 'a failing report arrives in the same millisecond as the baseline', [10744, 1035390]],
  ['slots', 'a forgotten update arrives in a trial that was only assumed', [1820, 3257]],
  ['single-bank', 'a half-written bank is not mended by an order to clear', [1957, 2388]],
  ['single-bank', 'the ESRT does not show an update that a restore has lost', [1090, 2779, 4618]],
  ['fwu-hidden', 'only the results show the orders that a restore has lost', [222, 10617]],
  ['fwu-hidden', 'a restore brings back the order that ended an earlier trial', [61453, 87268, 88034, 93078, 99394]],
  ['single-bank', 'the right versions stand over an image that was cut short', [30711, 47643, 94645, 1026728]],
  ['fwu-direct', 'a rollback is due while the reverted bank still runs', [49334]],
  ['fwu-direct', 'a probe that is to keep its earlier release fails a check on it', [90386]],
])('rare histories on %s end well: %s', (kind, _, seeds) => {
  expect(seeds.filter((seed) => historyOf(seed, { kind }).run().violation)).toEqual([]);
});
