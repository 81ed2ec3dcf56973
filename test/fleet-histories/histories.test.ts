import { afterAll, beforeAll, expect, test } from '@jest/globals';
import { drawHistory, NEVER_UPLOADED } from './draw.ts';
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

const SOUTH = ['b1', 'b2', 'b3', 'b4', 'b5'];
const NORTH = ['b6', 'b7', 'b8', 'b9'];
const ALL = 'b1 b2 b3 b4 b5 b6 b7 b8 b9';
const FLEET = {
  boards: [...SOUTH, ...NORTH].map((serial) => ({ serial, version: '1.0', labels: {} })),
  groups: [
    { name: 'south', serials: SOUTH },
    { name: 'north', serials: NORTH },
    { name: 'lab', serials: ['b9'] },
  ],
  faults: [],
};
const WEEK = 7 * 86_400;
const POLICY = { waves: ['100%'], soakSeconds: 30, deadlineSeconds: 400, watchSeconds: WEEK };
const start = (rollout, version, { policy, ...more } = {}) => ({
  ...{ kind: 'start', rollout, version, ...more },
  policy: { ...POLICY, ...policy },
});
const wait = (rounds = 5) => ({ kind: 'wait', rounds, seconds: 60 });
const act = (kind, rollout, more) => ({ kind, rollout, ...more });
const fails = (version, flaw, serials) => ({ kind: 'beginToFail', version, flaw, serials });
const joins = (serial, version) => ({ kind: 'join', serial, version, labels: {} });
const LOOK = { kind: 'look' };
const NO_WATCH = { watchSeconds: 0 };
const LONG_SOAK = { soakSeconds: 3000 };

const STORIES = {
  'a release under watch in the north fails in the south, and both go back': [
    [
      start('A', '2.0', { group: 'north' }),
      wait(),
      fails('2.0', 'fails-health', SOUTH),
      start('B', '2.0', { group: 'south' }),
    ],
    ['A (2.0) reverted', 'B (2.0) reverted', '2.0 blocked', `1.0: ${ALL}`],
  ],
  'where its watch is over, a board keeps a release that fails elsewhere': [
    [
      ...[start('A', '2.0', { group: 'north', policy: NO_WATCH }), wait()],
      ...[fails('2.0', 'fails-health', SOUTH), start('B', '2.0', { group: 'south' })],
    ],
    ['A (2.0) completed', 'B (2.0) reverted', '2.0 blocked', '1.0: b1 b2 b3 b4 b5', '2.0: b6 b7 b8 b9'],
  ],
  'a rollout that is planned for next week ends no watch': [
    [start('A', '2.0'), wait(), start('B', '3.0', { group: 'lab', inSeconds: WEEK }), fails('2.0', 'fails-late')],
    ['A (2.0) reverted', 'B (3.0) scheduled', '2.0 blocked', `1.0: ${ALL}`],
  ],
  'the fix starts while a revert waits for two boards, and they get it when they return': [
    [
      ...[start('A', '2.0'), wait(), { kind: 'goAway', serial: 'b1' }, { kind: 'goAway', serial: 'b2' }],
      ...[act('revert', 'A'), wait(2), start('B', '3.0'), wait()],
    ],
    ['A (2.0) reverted', 'B (3.0) completed', '2.0 blocked', `3.0: ${ALL}`],
  ],
  ...Object.fromEntries(
    [
      ['cancel', ['B (3.0) cancelled', '2.0 blocked']],
      ['revert', ['B (3.0) reverted', '3.0 blocked', '2.0 blocked']],
    ].map(([verb, states]) => [
      `after a ${verb} of 3.0 on five canaries, a revert of 2.0 takes those back too`,
      [
        [
          ...[start('A', '2.0'), wait(), start('B', '3.0', { policy: { waves: [5], ...LONG_SOAK } }), wait(2)],
          ...[act(verb, 'B'), wait(2), LOOK, act('revert', 'A')],
        ],
        ['A (2.0) reverted', ...states, `1.0: ${ALL}`],
      ],
    ]),
  ),
  'a hotfix supersedes a release that is soaking': [
    [start('A', '2.0', { policy: LONG_SOAK }), wait(2), start('B', '3.0', { supersede: true })],
    ['A (2.0) cancelled', 'B (3.0) completed', `3.0: ${ALL}`],
  ],
  'a rollout that is called off at once leaves alone the trial that it would have ended': [
    [
      start('A', '2.0', { policy: { soakSeconds: 200 } }),
      wait(2),
      start('B', '3.0', { group: 'lab', supersede: true }),
      act('cancel', 'B'),
      LOOK,
    ],
    ['A (2.0) completed', 'B (3.0) cancelled', `2.0: ${ALL}`],
  ],
  'one customer goes back from a sound release, and the other keeps it': [
    [
      ...[start('A', '2.0', { group: 'north' }), wait(), start('B', '2.0', { group: 'south' }), wait(1)],
      act('revert', 'A', { block: false }),
    ],
    ['A (2.0) reverted', 'B (2.0) completed', '2.0: b1 b2 b3 b4 b5', '1.0: b6 b7 b8 b9'],
  ],
  'a recall takes back a release that has settled in two groups': [
    [
      ...[
        start('A', '2.0', { group: 'north', policy: NO_WATCH }),
        start('B', '2.0', { group: 'south', policy: NO_WATCH }),
      ],
      ...[wait(8), { kind: 'recall', version: '2.0' }],
    ],
    ['A (2.0) reverted', 'B (2.0) reverted', '2.0 blocked', `1.0: ${ALL}`],
  ],
  'the way back passes over an earlier release that is blocked': [
    [
      ...[start('A', '2.0'), wait(), start('B', '3.0'), wait()],
      ...[{ kind: 'recall', version: '2.0' }, wait(2), act('revert', 'B')],
    ],
    ['A (2.0) reverted', 'B (3.0) reverted', '3.0 blocked', '2.0 blocked', `1.0: ${ALL}`],
  ],
  'a board that could not roll back to a release goes further back once that is recalled': [
    [
      ...[
        start('A', '2.0', { policy: NO_WATCH }),
        wait(),
        start('B', '3.0'),
        wait(),
        fails('2.0', 'does-not-boot', ['b1']),
      ],
      ...[act('revert', 'B'), wait(8), { kind: 'recall', version: '2.0' }],
    ],
    ['A (2.0) reverted', 'B (3.0) reverted', '3.0 blocked', '2.0 blocked', `1.0: ${ALL}`],
  ],
  'a board that arrives with newer firmware than any release is left alone': [
    [start('A', '2.0'), wait(), joins('b10', NEVER_UPLOADED), joins('b11', '1.0')],
    ['A (2.0) completed', `2.0: ${ALL} b11`, `${NEVER_UPLOADED}: b10`],
  ],
  'once the rollout that replaced it is reverted, a completed one serves late joiners again': [
    [
      start('A', '2.0', { policy: NO_WATCH }),
      wait(),
      start('B', '3.0'),
      wait(8),
      act('revert', 'B'),
      wait(3),
      joins('b10', '1.0'),
    ],
    ['A (2.0) completed', 'B (3.0) reverted', '3.0 blocked', `2.0: ${ALL} b10`],
  ],
};

test.each(Object.entries(STORIES))('%s', async (_, [acts, end]) => {
  const { outcomes, ending } = await expectNothingWrong({ ...FLEET, acts });
  // A refusal is no violation.
  expect(outcomes).toEqual(acts.map(() => 'done'));
  expect(ending.toSorted()).toEqual(end.toSorted());
});
