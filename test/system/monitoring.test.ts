import { readFileSync, renameSync, rmSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { afterAll, beforeAll, expect, test } from '@jest/globals';
import pg from 'pg';
import { freePort, startEmbeddedPostgres } from '../../src/platform/database/embedded-postgres.ts';
import { api } from '../../src/protocol/api/index.ts';
import { issueCertificate } from '../support/certificates.ts';
import { eventually, ROOT, scratch } from '../support/processes.ts';
import { replay, RULES, scrape } from '../support/prometheus.ts';
import { ManualDevice } from '../support/protocol.ts';
import { useReceivers } from '../support/receivers.ts';
import { RedisServer } from '../support/redis.ts';
import { refusal, Server } from '../support/server.ts';
import { givenModel, isEvaluated } from '../support/stage.ts';

// Each fault strikes a real server, and promtool runs the shipped rules on its scrapes from before and after.
// The tests share that server, and the last ones take it apart.

const givenReceiver = useReceivers();
const [postgresDir, redis] = [scratch(), new RedisServer()];
const fired = new Set();
let postgres, server, token, devices, id;

const newToken = (name, role = 'viewer') => server.call(api.tokens.create, { body: { name, role } });

beforeAll(async () => {
  [postgres] = await Promise.all([startEmbeddedPostgres(postgresDir, await freePort()), redis.start()]);
  const env = { DATABASE_URL: postgres.url, REDIS_URL: redis.url, TWINBANK_WEBHOOK_ALLOW: '127.0.0.1/32' };
  server = await new Server({ ...env, TWINBANK_MAX_CHECK_INS: '1' }).withTestClock().start();
  ({ token } = await newToken('prometheus'));
  const { model, enrollmentToken, upload } = await givenModel(server);
  devices = await Promise.all(Array.from({ length: 4 }, () => new ManualDevice(server.url, enrollmentToken).signIn()));
  await upload('1.0');
  await server.call(api.groups.create, { body: { name: 'one', devices: [devices[0].serial] } });
  await devices[0].checkIn();
  const policy = { deadlineSeconds: 86_400 };
  ({ id } = await server.call(api.rollouts.start, { body: { model, release: '1.0', group: 'one', policy } }));
});

afterAll(async () => {
  await server.stop();
  await Promise.all([postgres.stop(), redis.stop()]);
});

const measure = () => scrape(server, token);
const control = (verb) => server.call(api.rollouts[verb], { params: { id }, body: {} });
const valueOf = (samples, pattern) => Object.entries(samples).find(([series]) => series.match(pattern))?.[1];
const shows = (pattern, check) => eventually(async () => check(expect(valueOf(await measure(), pattern))));

/** A fleet at rest needs no worker. */
const changeSomething = (label) =>
  server.call(api.devices.update, { params: { device: devices[0].serial }, body: { labels: { [label]: 'yes' } } });

/** Exactly these alerts fire once the fault has lasted that long. */
async function expectAlerts(alerts, minutes, fault, before = undefined) {
  before ??= await measure();
  await fault();
  const firing = 'group by (alertname) (ALERTS{alertstate="firing"})';
  await replay(before, await measure(), minutes, [[firing, alerts.map((name) => `{alertname="${name}"}`)]]);
  for (const name of alerts) fired.add(name);
}

async function without(table, story) {
  const hide = () => server.query(`ALTER TABLE ${table} RENAME TO away`);
  await story(hide).finally(() => server.query(`ALTER TABLE away RENAME TO ${table}`));
}

async function holding(lock, story) {
  const holder = new pg.Client(postgres.url);
  await holder.connect();
  await holder.query(`BEGIN; ${lock}`);
  return story().finally(() => holder.end());
}

test('nothing fires on a healthy server in mid-rollout, and every query of the dashboard has an answer', async () => {
  const before = await measure();
  await expectAlerts([], 120, () => devices[0].checkIn());
  const { panels } = JSON.parse(readFileSync(join(ROOT, 'docs/grafana-dashboard.json'), 'utf8'));
  const queries = panels.flatMap(({ targets }) => targets.map(({ expr }) => expr.replaceAll('$__rate_interval', '5m')));
  await replay(
    before,
    await measure(),
    10,
    queries.map((query) => [`group((${query}) >= 0)`, ['{}']]),
  );
});

test('monitoring.md names every metric', async () => {
  const page = readFileSync(join(ROOT, 'docs/monitoring.md'), 'utf8');
  const names = Object.keys(await measure()).flatMap((series) => series.match(/^twinbank_\w+/) ?? []);
  expect(names.filter((name) => !page.includes(`\`${name}\``))).toEqual([]);
});

test('a rollout is paused', async () => {
  await expectAlerts(['RolloutNeedsAPerson'], 61, () => control('pause'));
  await control('resume');
});

test('two boards report as one device', async () => {
  await expectAlerts(['DevicesNeedAPerson'], 31, async () => {
    for (let turn = 0; turn < 8; turn++)
      await devices[1].checkIn({ bootId: `board ${turn % 2}`, uptimeSeconds: 100 + turn });
    await shows('attention="cloned"', (count) => count.toBe(1));
  });
  await server.call(api.devices.revoke, { params: { device: devices[1].serial } });
  await shows('attention="cloned"', (count) => count.toBe(0));
});

test('an evaluation never ends', async () => {
  await holding("SELECT pg_advisory_xact_lock(hashtextextended('membership ' || id, 0)) FROM models", () =>
    expectAlerts(['NoWorkerIsJudging'], 3, async () => {
      await changeSomething('moved');
      // A worker that waits for the model's tallies must not put the rollout's time forward.
      await shows('rollout_lag_seconds', (seconds) => seconds.toBeGreaterThan(1));
      server.clock.skip(70);
    }),
  );
  await isEvaluated(server, id);
});

test('every evaluation throws, while no request has failed', async () => {
  await without('member_counts', (hide) =>
    expectAlerts(['NoWorkerIsJudging', 'ServerErrors'], 10, async () => {
      await hide();
      await changeSomething('painted');
      await shows('job_failures', (count) => count.toBeGreaterThan(0));
      server.clock.skip(70);
      const failures = valueOf(await measure(), 'job_failures');
      await shows('job_failures', (count) => count.toBeGreaterThan(failures));
    }),
  );
  await isEvaluated(server, id);
});

test('requests fail', () =>
  without('audit_log', (hide) =>
    expectAlerts(['ServerErrors'], 10, () => hide().then(() => refusal(server.call(api.auditLog.list)))),
  ));

test('check-ins are shed', () =>
  expectAlerts(['CheckInsAreShed'], 11, async () => {
    let answers;
    await holding('LOCK presence', async () => {
      answers = Promise.allSettled(devices.slice(2).map((device) => device.checkIn()));
      await shows('check_ins_under_way', (count) => count.toBe(2));
    });
    await answers;
  }));

test.each([
  ['a thousand deliveries', 1001, 0],
  ['one delivery for half an hour', 1, 1801],
])('a receiver leaves %s unanswered', async (_, count, seconds) => {
  const receiver = await givenReceiver(() => null);
  const hook = await server.call(api.webhooks.create, { body: { url: receiver.url, events: ['agent.error'] } });
  await expectAlerts(['WebhooksAreBehind'], 31, () =>
    server.query(
      `INSERT INTO deliveries (webhook_id, event_id, type, due_at, created_at)
       SELECT $1, n, 'webhook.test', $3, $3 FROM generate_series(1, $2) n`,
      [hook.id, count, server.clock.after(-seconds)],
    ),
  );
  await server.call(api.webhooks.remove, { params: { id: hook.id } });
  receiver.stop();
});

test.each([
  ['CertificateExpires', 'yesterday'],
  ['CertificatesHaveExpired', '1 year ago'],
])('%s', async (alert, from) => {
  const name = alert.toLowerCase();
  await expectAlerts([alert], 1, () =>
    givenModel(server, { name, certificates: [issueCertificate({ from, days: 20 }).cert] }),
  );
  await server.query('DELETE FROM certificates USING models m WHERE m.id = model_id AND m.name = $1', [name]);
});

test('a release is being taken back, or was between two scrapes', async () => {
  const before = await measure();
  await devices[0].checkIn();
  await expectAlerts(['FleetIsReverting'], 30, () => control('revert'));
  const revertEnds = () =>
    eventually(async () => {
      await devices[0].checkIn();
      expect(valueOf(await measure(), 'state="reverted"')).toBe(1);
    });
  await expectAlerts(['FleetIsReverting'], 1, revertEnds, before);
  await expectAlerts([], 11, revertEnds, before);
});

test('a gauge cannot be read', () => without('certificates', (hide) => expectAlerts(['MetricsAreMissing'], 6, hide)));

test('the blob store is away', async () => {
  const blobs = join(server.env.TWINBANK_DATA_DIR, 'blobs');
  await expectAlerts(['DependencyIsAway'], 3, () => {
    renameSync(blobs, `${blobs}.away`);
    writeFileSync(blobs, 'not a folder');
  });
  rmSync(blobs);
  renameSync(`${blobs}.away`, blobs);
});

test('Redis is away', async () => {
  await expectAlerts(['DependencyIsAway'], 3, async () => {
    await redis.stop();
    await shows('dependency="queue"', (up) => up.toBe(0));
  });
  await redis.start();
  await shows('dependency="queue"', (up) => up.toBe(1));
});

test('the database is away: /metrics answers, and only to tokens that were good', async () => {
  const revoked = await newToken('revoked');
  const foreign = await server.call(api.tenants.create, { body: { name: 'other' } });
  const isLetIn = async (secret) => valueOf(await scrape(server, secret), /^up/) === 1;
  expect(await isLetIn(revoked.token)).toBe(true);
  await server.call(api.tokens.revoke, { params: { token: 'revoked' } });
  expect(await isLetIn(revoked.token)).toBe(false);

  await expectAlerts(['DependencyIsAway', 'ServerErrors'], 10, async () => {
    await postgres.stop();
    await shows('routine_failures', (count) => count.toBeGreaterThan(0));
  });
  const samples = await measure();
  expect([valueOf(samples, 'dependency="database"'), valueOf(samples, 'rollout_lag')]).toEqual([0, undefined]);
  expect(await Promise.all([revoked.token, foreign.token, 'tb_unknown'].map(isLetIn))).toEqual([false, false, false]);
});

test('the only process is killed', () =>
  expectAlerts(['ProcessIsAway', 'NothingIsScraped'], 15, () => server.stop('SIGKILL')));

test('every rule has fired in a test above, and the runbook says what to do about it', () => {
  const rules = [...readFileSync(RULES, 'utf8').matchAll(/alert: (\w+)/g)].map(([, name]) => name);
  const page = readFileSync(join(ROOT, 'docs/runbook.md'), 'utf8');
  expect(rules.filter((name) => !fired.has(name) || !page.includes(`### ${name}\n`))).toEqual([]);
});
