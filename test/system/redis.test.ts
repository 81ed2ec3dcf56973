import { afterAll, expect, test } from '@jest/globals';
import { RedisServer } from '../support/redis.ts';
import { useServer } from '../support/stage.ts';

const redis = new RedisServer();
const { givenFleet } = useServer(async () => ({ REDIS_URL: (await redis.start()).url }));
afterAll(() => redis.stop());

test('both stories hold with the queue on Redis', async () => {
  const scene = await givenFleet({ devices: 12 });
  await scene.rollOut('1.0');
  await scene.reaches('completed');
  expect(scene.flash()).toEqual({ '1.0': 12 });

  scene.withFault('2.0', 'fails-late');
  await scene.rollOut('2.0', { soakSeconds: 2 });
  await scene.reaches('reverted');
  expect(scene.flash()).toEqual({ '1.0': 12 });
  expect(Number(await redis.command('get', 'twinbank:advance-rollout:id'))).toBeGreaterThan(10);
});
