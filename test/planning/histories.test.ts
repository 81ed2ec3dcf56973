import { expect, test } from '@jest/globals';
import { runHistories } from '../histories/history.ts';

// `npm run bench:histories` runs any number, and tells the story of one seed.

test('in random histories no order breaks a rule, no board gets stuck, and each ends settled or listed', () => {
  const { violations, settled, stranded, quarantined } = runHistories(1, 1000);
  expect(violations).toEqual([]);
  // Listing every board would pass too, so most must get where they should; and the hard endings must be reached.
  expect(settled).toBeGreaterThan(750);
  expect(Math.min(stranded, quarantined)).toBeGreaterThan(20);
});
