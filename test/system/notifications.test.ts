import { expect, test } from '@jest/globals';
import { api } from '../../src/protocol/api/index.ts';
import { sendMail } from '../../src/webhooks/channels/email.ts';
import { postToSlack } from '../../src/webhooks/channels/slack.ts';
import { postToTeams } from '../../src/webhooks/channels/teams.ts';
import { noticeOf } from '../../src/webhooks/notices/notice.ts';
import { TargetGuard } from '../../src/webhooks/target-guard.ts';
import { issueCertificate } from '../support/certificates.ts';
import { useChannels } from '../support/channels.ts';
import { eventually, twinbank } from '../support/processes.ts';
import { ADMIN_TOKEN, refusal } from '../support/server.ts';
import { LONG, useServer } from '../support/stage.ts';

const PASSWORD = 'p@ss w%rd/';
const tls = issueCertificate({ from: 'yesterday', days: 30, names: 'IP:127.0.0.1' });
const stage = useServer(() => ({
  TWINBANK_WEBHOOK_ALLOW: '127.0.0.1/32',
  TWINBANK_PUBLIC_URL: 'https://ota.example.com/twinbank/',
  TWINBANK_SECRET_KEYS: 'k'.repeat(32),
  NODE_EXTRA_CA_CERTS: tls.path,
}));
const { givenChat, givenMailServer } = useChannels();
const givenSecureMailServer = (more) => givenMailServer({ key: tls.key, cert: tls.cert, password: PASSWORD, ...more });

const add = (body) => stage.server.call(api.webhooks.create, { body });
const addChat = ({ kind, url }, events) => add({ kind, url, events });
const mailTo = ({ host }, more) => ({
  kind: 'email',
  url: `smtp://ota%40example.com@${host}`,
  password: PASSWORD,
  from: 'ota@example.com',
  to: ['on-call@example.com'],
  ...more,
});
const titles = ({ messages }) => messages.map((message) => message.split('\n')[0]);

const withNoChannel = () => stage.server.query('DELETE FROM webhooks');

/** Ends the minute for which the events of devices wait, until nothing is left to deliver. */
const allIsDelivered = () =>
  eventually(async () => {
    await stage.server.query('UPDATE deliveries SET due_at = created_at WHERE attempts = 0 AND due_at IS NOT NULL');
    expect(await stage.server.query("SELECT type, outcome FROM deliveries WHERE state <> 'delivered'")).toEqual([]);
  });

async function outcomeOfTest(body) {
  const params = { id: (await add(body)).id };
  await stage.server.call(api.webhooks.test, { params });
  return eventually(async () => {
    const [delivery] = await stage.server.client.all(api.webhooks.deliveries, { params });
    expect(delivery.outcome).not.toBe('');
    return delivery;
  });
}

test('a fleet revert is one message in each channel, whatever it subscribes to', async () => {
  const scene = await stage.givenFleet({ devices: 6, running: '1.0' });
  const [slack, teams, mailbox] = [await givenChat('slack'), await givenChat('teams'), await givenSecureMailServer()];
  await addChat(slack);
  await addChat(teams, ['device.*', 'order.*', 'health.*']);
  await add(mailTo(mailbox));
  scene.withFault('2.0', 'fails-health');
  const { number } = await scene.rollOut('2.0', { waves: [4, '100%'] });
  await scene.reaches('reverted');
  await scene.flashShows({ '1.0': 6 });
  await allIsDelivered();

  for (const channel of [slack, teams, mailbox]) {
    expect(titles(channel)).toEqual([`Rollout ${number} of ${scene.model} 2.0 is being reverted`]);
    expect(channel.messages[0]).toMatch(
      /Why:?\n.*updated devices fail[^]*2.0 reached \d device[^]*blocked the release[^]*Left for a person/,
    );
    expect(channel.messages[0]).toContain(`Seen on ${scene.model}-`);
    expect(channel.messages[0]).toContain(`https://ota.example.com/twinbank/#/rollouts/${scene.id}`);
  }
  expect(mailbox.mails).toMatchObject([{ secure: true, user: 'ota@example.com', to: ['on-call@example.com'] }]);
});

test('a revert is one message and one audit entry, however many rollouts it ends', async () => {
  await withNoChannel();
  const scene = await stage.givenFleet({
    devices: 8,
    running: '1.0',
    attributesOf: (board) => ({ at: String(Math.min(board, 3)) }),
  });
  const rollOutTo = async (at) => {
    const body = { name: `${scene.model}-${at}`, filter: [{ key: 'at', values: [at] }] };
    return scene.rollOut('2.0', {}, { group: (await stage.server.call(api.groups.create, { body })).name });
  };
  for (const at of ['0', '1', '2']) {
    await rollOutTo(at);
    await scene.reaches('completed');
  }
  const slack = await givenChat('slack');
  await addChat(slack);
  scene.withFault('2.0', 'fails-health', { on: (board) => board >= 3 });
  const { id, number } = await rollOutTo('3');
  await scene.flashShows({ '1.0': 8 });
  await scene.reaches('reverted');
  await allIsDelivered();

  expect(titles(slack)).toEqual([`Rollout ${number} of ${scene.model} 2.0 to ${scene.model}-3 is being reverted`]);
  expect(slack.messages[0]).toMatch(/3 other rollouts/);
  const entries = await stage.server.client.all(api.auditLog.list);
  expect(entries.filter(({ subject }) => subject === id).map(({ actor, action }) => `${actor}: ${action}`)).toEqual([
    'the server: rollout.revert',
    'admin: rollout.start',
  ]);
});

test('a second message follows if the revert leaves devices for a person', async () => {
  await withNoChannel();
  // Boards that accepted their first release have no uploaded one to go back to.
  const scene = await stage.givenFleet({ devices: 3, running: '1.0' });
  const slack = await givenChat('slack');
  await addChat(slack, ['*']);
  await scene.control('revert', { reason: 'Ask <!channel>' });
  await scene.reaches({ state: 'reverted', needAPerson: 3 });
  await allIsDelivered();

  expect(titles(slack)).toEqual([
    expect.stringMatching(/is being reverted$/),
    expect.stringMatching(/left devices for a person$/),
  ]);
  expect(slack.messages[0]).toContain('asked to revert it: Ask <!channel>');
  expect(slack.messages[1]).toMatch(/3 devices need a person.\n.*-\d+ \(stranded\): .*rollout revert --fallback/);
});

test('devices that have the same event together share one message', async () => {
  await withNoChannel();
  const teams = await givenChat('teams');
  const { id } = await addChat(teams, ['device.enrolled']);
  const scene = await stage.givenFleet({ devices: 7 });
  await eventually(async () =>
    expect(await stage.server.client.all(api.webhooks.deliveries, { params: { id } })).toHaveLength(7),
  );
  await allIsDelivered();
  expect(titles(teams)).toEqual(['7 devices: device.enrolled']);
  expect(teams.messages[0]).toContain(`(${scene.model}) and 2 more`);
});

test('a failover of the database reaches a channel that asked for nothing special', async () => {
  await withNoChannel();
  const scene = await stage.givenFleet({ devices: 1 });
  await scene.rollOut('1.0', { soakSeconds: LONG });
  const slack = await givenChat('slack');
  await addChat(slack);
  await stage.server.stop();
  await stage.server.query("UPDATE pulse SET lineage = regexp_replace(lineage, ' \\w+ ', ' 00000000 ')");
  await stage.server.start();
  await allIsDelivered();
  expect(titles(slack).sort()).toEqual([expect.stringMatching(/is paused$/), "Twinbank's database has failed over"]);
});

test("a channel's URL and password are in no answer, log, audit entry or stored row", async () => {
  const [slack, mailbox] = [await givenChat('slack'), await givenSecureMailServer()];
  const env = { TWINBANK_URL: stage.server.url, TWINBANK_TOKEN: ADMIN_TOKEN, TWINBANK_SMTP_PASSWORD: PASSWORD };
  const mail = ['--kind', 'email', '--from', 'ota@example.com', '--to', 'a@example.com,b@example.com'];
  const added = [
    await twinbank(['webhook', 'add', '--json', '--kind', 'slack', slack.url], { env }),
    await twinbank(['webhook', 'add', '--json', ...mail, mailTo(mailbox).url], { env }),
  ];
  for (const { stdout } of added)
    expect(await stage.server.cli('webhook', 'test', JSON.parse(stdout).id, '--wait')).toMatchObject({ status: 0 });
  expect([...titles(slack), ...titles(mailbox)]).toEqual(Array(2).fill('This is a test message from Twinbank'));

  const shown = JSON.stringify([
    added,
    await stage.server.client.all(api.webhooks.list),
    await stage.server.query('SELECT detail FROM audit_log'),
    await stage.server.query('SELECT * FROM webhooks'),
    stage.server.process.stderr,
  ]);
  expect(shown).toContain('b@example.com');
  for (const secret of ['secret-path', 'secret-sig', PASSWORD]) expect(shown).not.toContain(secret);
});

test("a refusal is logged in the service's own word, and a request to wait is heeded", async () => {
  const refusing = async (kind, ...answer) =>
    outcomeOfTest({ kind, url: (await givenChat(kind, Array(9).fill(answer))).url });
  const [archived, expired, limited] = await Promise.all([
    refusing('slack', 410, 'channel_is_archived'),
    refusing('teams', 401, '{"error":{"code":"AuthorizationFailed","message":"sig=secret-sig"}}'),
    refusing('slack', 429, 'rate_limited', { 'retry-after': '900' }),
  ]);
  expect(archived).toMatchObject({ state: 'pending', outcome: 'HTTP 410: channel_is_archived' });
  expect(expired.outcome).toBe('HTTP 401: AuthorizationFailed');
  expect(Date.parse(limited.nextAttemptAt) - Date.parse(limited.createdAt)).toBeGreaterThanOrEqual(900_000);
});

test('mail goes over TLS or to an open relay, and each refusal says why', async () => {
  const [starting, implicit, relay, clear, untrusted] = await Promise.all([
    givenSecureMailServer(),
    givenSecureMailServer({ secure: true }),
    givenMailServer({ disabledCommands: ['STARTTLS', 'AUTH'] }),
    givenMailServer({ disabledCommands: ['STARTTLS'], allowInsecureAuth: true, password: PASSWORD }),
    givenSecureMailServer(issueCertificate({ from: 'yesterday', days: 30, names: 'IP:127.0.0.1' })),
  ]);
  const cases = [
    [mailTo(implicit, { url: `smtps://ota%40example.com@${implicit.host}` }), 'delivered', 'SMTP 250'],
    [mailTo(relay, { url: `smtp://${relay.host}`, password: undefined }), 'delivered', 'SMTP 250'],
    [mailTo(starting, { to: ['a@example.com', 'nobody@example.com'] }), 'delivered', 'refused nobody@example.com'],
    [mailTo(starting, { to: ['nobody@example.com'] }), 'pending', '550 No such user'],
    [mailTo(starting, { password: 'wrong' }), 'pending', '535 Authentication failed'],
    [mailTo(clear), 'pending', 'STARTTLS'],
    [mailTo(untrusted), 'pending', 'certificate'],
  ];
  expect(await Promise.all(cases.map(([body]) => outcomeOfTest(body)))).toMatchObject(
    cases.map(([, state, outcome]) => ({ state, outcome: expect.stringContaining(outcome) })),
  );
  expect([clear.logins, untrusted.logins]).toEqual([0, 0]);
});

test('text stays text, and the longest message fits each service', async () => {
  const [slack, teams] = [await givenChat('slack'), await givenChat('teams')];
  const mailbox = await givenMailServer({ disabledCommands: ['STARTTLS', 'AUTH'] });
  const marked = '<!channel> [a](https://example.com) **b** {{DATE(2020-01-01T00:00:00Z)}} =?utf-8?q?c?=';
  const long = Array(5).fill('語'.repeat(2000));
  const story = {
    title: `${marked}\r\nBcc: x@example.com`,
    why: long,
    devices: long,
    done: long,
    left: long,
    page: '',
  };
  const notice = { ...noticeOf(story, new URL('https://example.com')), id: 'm' };
  const receiver = { url: `smtp://${mailbox.host}`, secret: '', mailFrom: 'a@example.com', mailTo: ['b@example.com'] };
  const guard = new TargetGuard(['127.0.0.1/32']);
  expect([
    await postToSlack(slack, notice, guard),
    await postToTeams(teams, notice, guard),
    await sendMail(receiver, notice, guard),
  ]).toMatchObject(Array(3).fill({ delivered: true }));

  expect(titles(slack)).toEqual([`${marked} Bcc: x@example.com`]);
  expect(slack.bodies[0].text).toMatch(/^&lt;!channel&gt; /);
  expect(titles(teams)[0]).toContain('[a](https://example.com) **b** { {DATE');
  expect(mailbox.mails[0].to).toEqual(['b@example.com']);
  expect(mailbox.mails[0].head).not.toMatch(/^Bcc|=\?utf-8\?q\?c/m);

  const byName = new TargetGuard([], (_name, _options, answer) => answer(null, [{ address: '127.0.0.1', family: 4 }]));
  for (const url of [receiver.url, receiver.url.replace('127.0.0.1', 'mail.test')])
    expect((await sendMail({ ...receiver, url }, notice, byName)).outcome).toContain('not a public address');
  expect(mailbox.mails).toHaveLength(1);
});

test('a misspelt event, and a channel that lacks something, are refused', async () => {
  const { url } = await givenChat('slack');
  expect(await stage.server.cli('webhook', 'add', url, '--events', 'rollout.revertd')).toMatchObject({
    status: 2,
    stderr: expect.stringContaining('"rollout.revertd" is no type of event. Did you mean "rollout.reverted"?'),
  });
  const mailbox = { host: new URL(url).host };
  for (const [body, field] of [
    [mailTo(mailbox, { to: undefined }), 'to'],
    [mailTo(mailbox, { to: ['a@example.com\r\nBcc: b@example.com'] }), 'to.0'],
    [mailTo(mailbox, { password: undefined }), 'password'],
    [mailTo(mailbox, { url }), 'url'],
    [mailTo(mailbox, { kind: 'slack', url }), 'from'],
  ])
    expect((await refusal(add(body))).errors[0].at).toBe(field);
});
