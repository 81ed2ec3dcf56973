import { expect, test } from '@jest/globals';
import { Random } from '../support/random.ts';
import { db, History } from './history.ts';

test('a change to the model that comes in the middle of a turn has the evaluated rollout evaluated again', async () => {
  const history = await History.begin(new Random(1));
  const { modelId } = history.owner;
  await history.startRollout();
  const [{ id }] = history.rollouts;
  await db.rollout.update({ where: { id }, data: { active: true } });
  await history.counted();

  await history.counting.open(modelId, async (tallies) => {
    await db.model.update({ where: { id: modelId }, data: { revision: { increment: 1 } } });
    await tallies.countBatch();
    // An evaluation takes its own waking, and finds by the earlier criteria that nothing is due.
    tallies.takeWakings();
    await tallies.tx.rollout.update({ where: { id }, data: { dueAt: null } });
    for (const rollout of tallies.criteria.rollouts.values()) rollout.dueAt = null;
  });
  expect((await db.rollout.findUnique({ where: { id } })).dueAt).not.toBeNull();
});
