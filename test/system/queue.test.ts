import { afterAll, beforeAll, describe, expect, test } from '@jest/globals';
import { createPostgresBackend, Queue } from 'bullmq';
import { Redis } from 'ioredis';
import { Client } from '../../src/protocol/api/client.ts';
import { api } from '../../src/protocol/api/index.ts';
import { eventually } from '../support/processes.ts';
import { ManualDevice } from '../support/protocol.ts';
import { useReceivers } from '../support/receivers.ts';
import { expectCountsRight } from '../support/recount.ts';
import { RedisServer } from '../support/redis.ts';
import { newDatabase, Server } from '../support/server.ts';
import { givenModel, isEvaluated } from '../support/stage.ts';

const givenReceiver = useReceivers();

describe.each(['PostgreSQL', 'Redis in cluster mode'])('with the queue on %s', (store) => {
  let server, redis, connection, rollouts, webhooks, housekeeping, id;

  beforeAll(async () => {
    [redis] = store === 'PostgreSQL' ? [] : await RedisServer.cluster(1);
    const env = { DATABASE_URL: await newDatabase(), REDIS_URL: redis?.url, TWINBANK_WEBHOOK_ALLOW: '127.0.0.1/32' };
    server = await new Server(env).withTestClock().start();
    connection = redis ? new Redis(redis.url) : { connectionString: env.DATABASE_URL };
    [rollouts, webhooks, housekeeping] = ['advance-rollout', 'deliver-webhook', 'housekeeping'].map((name) =>
      redis
        ? new Queue(name, { connection, prefix: '{twinbank}' })
        : new Queue(name, { connection }, createPostgresBackend),
    );
    const { model, enrollmentToken, upload } = await givenModel(server);
    await Promise.all([upload('1.0'), (await new ManualDevice(server.url, enrollmentToken).signIn()).checkIn()]);
    ({ id } = await server.call(api.rollouts.start, { body: { model, release: '1.0' } }));
  });

  afterAll(async () => {
    await Promise.all([rollouts, webhooks, housekeeping].map((queue) => queue.close()));
    connection.disconnect?.();
    const { status, stderr } = await server.stop();
    await redis?.stop();
    await expectCountsRight(server);
    expect(status).toBe(0);
    expect(stderr).not.toContain('job queue');
  });

  const deliveriesOf = (hook, client = server.client) =>
    client.all(api.webhooks.deliveries, { params: { id: hook.id } });

  test('the next evaluation waits as a delayed job, and housekeeping has a scheduler', async () => {
    await eventually(async () => {
      const [due] = await server.query('SELECT * FROM due_models');
      expect((await rollouts.getDelayed()).map((job) => job?.id)).toContain(`${due.model_id}-${due.due_at.getTime()}`);
    });
    const schedulers = await housekeeping.getJobSchedulers();
    expect(Object.fromEntries(schedulers.map(({ key, every }) => [key, every]))).toEqual({
      'old-records': 3_600_000,
      'unused-blobs': 3_600_000,
    });
    await server.query("INSERT INTO sessions SELECT 'x', id, NULL, 'x', '{}', 'epoch' FROM tenants");
    await housekeeping.promoteJobs();
    await eventually(async () => expect(await server.query('SELECT FROM sessions')).toEqual([]));
    await eventually(async () => expect(await housekeeping.getDelayedCount()).toBe(2));
  });

  test('a refused delivery waits as a delayed job, and jobs that 0.1.0 left send nothing early', async () => {
    const { url, received } = await givenReceiver((count) => (count === 1 ? 500 : 204));
    const hook = await server.call(api.webhooks.create, { body: { url, events: ['agent.error'] } });
    // As if it had failed four times, so that the next attempt is half an hour away.
    const [delivery] = await server.query(
      `INSERT INTO deliveries (webhook_id, event_id, type, attempts, due_at, created_at)
       VALUES ($1, 0, 'webhook.test', 4, now(), now()) RETURNING id`,
      [hook.id],
    );
    await eventually(async () => expect((await webhooks.getDelayed())[0].opts.delay).toBeGreaterThan(1_200_000));

    const old = [
      await webhooks.add('deliver-webhook', { deliveryId: Number(delivery.id), attempts: 5 }),
      await rollouts.add('advance-rollout', { rolloutId: id }),
    ];
    for (const job of old) await eventually(async () => expect(await job.getState()).toBe('completed'));
    expect(received).toHaveLength(1);

    // The queue does not follow the test's clock, so the delayed job now holds the id of work that is due.
    server.clock.skip(1800);
    await eventually(async () => expect(await deliveriesOf(hook)).toMatchObject([{ state: 'delivered', attempts: 6 }]));
  });

  test('an evaluation that throws is retried with back-off, and the failed job blocks no later one', async () => {
    await server.query('ALTER TABLE member_counts RENAME TO away');
    await server.query('UPDATE rollouts SET due_at = $1', [server.clock.after(0)]);
    const failed = await eventually(async () => {
      const [job] = await rollouts.getFailed();
      expect(job).toMatchObject({ attemptsMade: 3, failedReason: expect.stringContaining('member_counts') });
      return job;
    });
    expect(failed.finishedOn - failed.timestamp).toBeGreaterThan(2000);
    await server.query('ALTER TABLE away RENAME TO member_counts');
    await isEvaluated(server, id);
    expect(await failed.getState()).toBe('failed');
  });

  test("receivers that never answer hold up neither another tenant's events nor their own tenant's", async () => {
    const [silent, sound] = [await givenReceiver(() => null), await givenReceiver()];
    const { token } = await server.call(api.tenants.create, { body: { name: 'other' } });
    const other = new Client(server.url, token);
    const add = (client, { url }) => client.call(api.webhooks.create, { body: { url, events: ['agent.error'] } });
    const fill = (hooks, count) =>
      server.query(
        `INSERT INTO deliveries (webhook_id, event_id, type, due_at, created_at)
         SELECT hook, n, 'webhook.test', $3, $3 FROM unnest($1::uuid[]) hook, generate_series(1, $2) n`,
        [hooks.map((hook) => hook.id), count, server.clock.after(0)],
      );
    await fill(await Promise.all(Array.from({ length: 6 }, () => add(other, silent))), 500);
    await eventually(() => expect(silent.received.length).toBeGreaterThanOrEqual(64));

    const hooks = [await add(server.client, sound), await add(other, sound)];
    await fill(hooks, 20);
    await eventually(() => expect(sound.received).toHaveLength(40));
    // In one line with the silent ones, these would have come after three thousand posts.
    expect(silent.received.length).toBeLessThan(300);
    expect(new Set(sound.received.map(({ headers }) => headers['webhook-id'])).size).toBe(40);
    await server.query('DELETE FROM webhooks');
    silent.stop();
  });
});
