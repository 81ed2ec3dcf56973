import { afterAll, beforeAll, expect, test } from '@jest/globals';
import { drawHistory } from './draw.ts';
import { Player } from './player.ts';
import { storyOf } from './story.ts';

// `npm run bench:fleets` plays thousands more, and `-- --tell SEED` shrinks one that fails.

const player = new Player();
beforeAll(() => player.start());
afterAll(() => player.stop());

async function expectNothingWrong(history) {
  const result = await player.play(history);
  expect(storyOf(history, result)).not.toContain('WRONG');
  return result;
}

test.each([1, 2, 3, 4])('the referee finds nothing wrong in the life of fleet %i', async (seed) => {
  await expectNothingWrong(drawHistory(seed));
});

const SOUTH = ['b1', 'b2', 'b3', 'b4', 'b5', 'b6'];
const NORTH = ['b7', 'b8', 'b9'];
const FLEET = {
  boards: [...SOUTH, ...NORTH].map((serial) => ({ serial, version: '1.0', labels: {} })),
  groups: [
    { name: 'south', serials: SOUTH },
    { name: 'north', serials: NORTH },
  ],
  faults: [],
};
const policy = { waves: ['100%'], soakSeconds: 30, watchSeconds: 86_400 };
const start = (rollout, version, more) => ({ kind: 'start', rollout, version, policy, ...more });
const wait = (rounds) => ({ kind: 'wait', rounds, seconds: 60 });

// A refusal is no violation, so these also show that each act can be taken at all.
test.each(
  Object.entries({
    'a release under watch in the north fails in the south': [
      start('A', '2.0', { group: 'north' }),
      wait(5),
      { kind: 'beginToFail', version: '2.0', flaw: 'fails-health', serials: SOUTH },
      start('B', '2.0', { group: 'south' }),
    ],
    'a trial is superseded, the later rollout is reverted without a block, and the earlier release is recalled': [
      start('A', '2.0'),
      wait(5),
      start('B', '3.0', { group: 'north' }),
      wait(2),
      start('C', '4.0', { supersede: true }),
      wait(6),
      { kind: 'revert', rollout: 'C', block: false },
      wait(4),
      { kind: 'recall', version: '2.0' },
    ],
  }),
)('the referee finds nothing wrong when %s', async (_, acts) => {
  const { outcomes } = await expectNothingWrong({ ...FLEET, acts });
  expect(outcomes).toEqual(acts.map(() => 'done'));
});
