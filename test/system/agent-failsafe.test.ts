import { existsSync, mkdirSync, readdirSync, readFileSync, rmSync, statSync } from 'node:fs';
import { afterAll, describe, expect, test } from '@jest/globals';
import { api } from '../../src/protocol/api/index.ts';
import { AgentBoard, reportsThrough } from '../support/agent-board.ts';
import { eventually } from '../support/processes.ts';
import { Proxy } from '../support/proxy.ts';
import { newDatabase, Server } from '../support/server.ts';
import { RELEASES, useServer } from '../support/stage.ts';

const stage = useServer();
const proxies = [];
afterAll(() => proxies.forEach((proxy) => proxy.stop()));

const WAIT = 1000;
const CONFIRMED = { soakSeconds: 6000, deadlineSeconds: 6000, confirmWithinSeconds: WAIT };
const REVERT_CAPSULE = [expect.objectContaining({ length: 28 })];

/** An enrolled board behind a proxy. Its uptime stands still until the test sets it. */
async function givenBoard({ shell = 'BusyBox', flags = [], model, server = stage.server } = {}) {
  const board = await AgentBoard.makeOf(server, model, shell, ...flags);
  const proxy = await new Proxy().start(server.url);
  proxies.push(proxy);
  board.env = {
    TWINBANK_URL: proxy.url,
    TWINBANK_UPTIME_FILE: board.path('uptime'),
    TWINBANK_BOOTED_AT_FILE: board.path('none'),
  };
  const setUptime = (seconds) => board.write('uptime', `${seconds}.25 0.00\n`);
  setUptime(1);
  await board.once();
  return {
    board,
    proxy,
    setUptime,
    cutOff: () => (proxy.refuses = () => true),
    /** A round that gets no answer. Gives what the flash then holds. */
    silentAt: async (seconds) => {
      setUptime(seconds);
      expect(await board.agent('once')).toMatchObject({
        status: 1,
        stderr: expect.stringMatching(/^(twinbank-agent: .*\n)+$/),
      });
      return board.flash;
    },
    /** A round that gets through. Gives its report. */
    heardAt: async (seconds) => {
      proxy.behave();
      setUptime(seconds);
      await board.once();
      return reportsThrough(proxy).at(-1);
    },
  };
}

async function givenTrial(options) {
  const scene = await givenBoard(options);
  await scene.board.offerTrial('1.0', CONFIRMED);
  await scene.board.once();
  expect(scene.board.flash).toBe('1.0 in trial');
  return scene;
}

const filesIn = (board, folder) =>
  readdirSync(board.path(folder), { recursive: true })
    .map((name) => board.path(`${folder}/${name}`))
    .filter((path) => statSync(path).isFile())
    .sort();
const writesTo = (board) => filesIn(board, 'state').map((path) => [path, statSync(path).mtimeMs]);
const emptyRunDir = (board) => rmSync(board.path('run'), { recursive: true });
const runningBank = (board) => Number(board.read('proc/boot-index'));
const rolloutOf = ({ server, rolloutId }) => server.call(api.rollouts.get, { params: { id: rolloutId } });
const statusOf = async (board) => (await board.agent('status')).stdout;

/** Checks each different thing that a kill after a write would leave on the board's storage. */
async function afterEachKill(board, check, options) {
  const seen = new Set();
  await board.cutAtEachStep(
    async () => {
      const left = ['state', 'esp', 'efi']
        .flatMap((folder) => filesIn(board, folder))
        .map((path) => path + readFileSync(path, 'latin1').replace(/"id":"\w+"/, ''))
        .join();
      if (seen.has(left)) return;
      seen.add(left);
      await check();
    },
    { programs: ['mv', 'mkdir', 'dd', 'curl'], ...options },
  );
  return seen.size;
}

test.concurrent('a running agent brings a board back from a release that cuts the network', async () => {
  const { board, proxy } = await givenBoard();
  board.env = { TWINBANK_URL: proxy.url };
  proxy.refuses = () => board.flash !== 'factory';
  await board.offer('1.0', { soakSeconds: 5, deadlineSeconds: 20 });
  const daemon = board.launch('run');
  try {
    await eventually(async () => expect((await rolloutOf(board)).state).toBe('reverted'), 600, 500);
  } finally {
    daemon.child.kill();
  }
  expect([board.flash, (await rolloutOf(board)).failures[0].cause]).toEqual(['factory', 'cut-off']);
  expect((await daemon.ended).stderr).toContain('Staged revert: the server has not been heard');
});

describe('a kill at any write', () => {
  test.concurrent('of a step leads to one revert, after a restart of the agent or a power cut', async () => {
    const { board, cutOff, silentAt, setUptime } = await givenTrial();
    board.deferReboots();
    cutOff();
    await silentAt(WAIT - 1);
    setUptime(WAIT);
    const outcomes = await afterEachKill(
      board,
      async () => {
        const restore = board.snapshot();
        emptyRunDir(board);
        await silentAt(WAIT);
        expect([board.staged, JSON.parse(board.read('state/failsafe')).taken.length]).toEqual([REVERT_CAPSULE, 1]);

        restore();
        board.reboot();
        await silentAt(WAIT);
        if (board.flash !== 'factory') board.reboot();
        expect([board.flash, board.staged]).toEqual(['factory', []]);
      },
      { endsWith: 1 },
    );
    expect(outcomes).toBeGreaterThan(6);
  });

  test.concurrent('of storing an instruction never leads to a trial without one', async () => {
    const { board, proxy, cutOff, silentAt } = await givenBoard({ flags: ['--variables', 'read-only'] });
    board.deferReboots();
    await board.offerTrial('1.0', CONFIRMED);
    let trials = 0;
    await afterEachKill(board, async () => {
      if (board.staged.length === 0) return board.once();
      trials++;
      board.reboot();
      cutOff();
      expect([await silentAt(WAIT), board.staged]).toEqual(['1.0 in trial', REVERT_CAPSULE]);
      proxy.behave();
    });
    expect(trials).toBeGreaterThan(1);
  });
});

test.concurrent('on U-Boot 2023.01 with no counter, it restarts until the trial runs out, and once more', async () => {
  const { board, cutOff, silentAt, heardAt } = await givenTrial({
    model: { uboot: '2023.01' },
    flags: ['--variables', 'efivarfs'],
  });
  rmSync(board.path('hooks/boot-index'));
  cutOff();
  const path = [];
  for (const uptime of [WAIT, 5, 5, 5, 5]) path.push([await silentAt(uptime), runningBank(board)]);
  expect(path).toEqual([
    ['1.0 in trial', 1],
    ['1.0 in trial', 1],
    ['factory', 1],
    ['factory', 0],
    ['factory', 0],
  ]);
  expect((await heardAt(9)).failsafe).toMatchObject({
    holding: false,
    account: { actions: Array(4).fill('restart'), silentSeconds: WAIT + 24, silentAfterSeconds: 4 },
  });
});

test.concurrent('a trial that runs out beside a revert capsule that was never armed ends in a restart', async () => {
  const { board, cutOff, silentAt, setUptime } = await givenTrial({ model: { trialLimit: 2 } });
  rmSync(board.path('hooks/boot-index'));
  board.reboot();
  board.deferReboots();
  cutOff();
  await silentAt(WAIT - 1);
  setUptime(WAIT);
  let expiredBesideCapsule = 0;
  await afterEachKill(
    board,
    async () => {
      board.reboot();
      if (board.staged.length === 0) return;
      expiredBesideCapsule++;
      expect([board.flash, runningBank(board)]).toEqual(['factory', 1]);
      await silentAt(WAIT);
      expect([board.staged, JSON.parse(board.read('state/failsafe')).taken.at(-1).action]).toEqual([[], 'restart']);
    },
    { endsWith: 1 },
  );
  expect(expiredBesideCapsule).toBeGreaterThan(0);
});

test.concurrent('no portal, error page, replayed answer or failed sign-in passes for the server', async () => {
  const { board, proxy, silentAt, heardAt } = await givenTrial({ shell: 'dash' });
  let recorded;
  proxy.tamper = (answer) => (recorded = answer);
  await board.once();
  const pages = [
    [200, '<html>Please log in</html>'],
    [502, '<html>Bad gateway</html>'],
    [200, '{"pollSeconds":60,"order":null}'],
    [200, recorded.body],
    [401, '{"status":401,"code":"unauthorized","detail":"Sign in."}'],
  ];
  for (const [index, [status, body]] of pages.entries()) {
    proxy.standIn = (response) => response.writeHead(status).end(body);
    expect(await silentAt(WAIT - 4 + index)).toBe('1.0 in trial');
  }
  expect(await silentAt(WAIT + 1)).toBe('factory');
  expect(await heardAt(3)).toMatchObject({
    log: expect.stringContaining('Booted from bank 1.'),
    failsafe: { account: { actions: ['revert'], silentAfterSeconds: 0, error: expect.stringMatching(/sign in/) } },
  });
});

test.concurrent('neither a black hole nor Retry-After holds a step up', async () => {
  const { board, proxy, setUptime, silentAt } = await givenTrial();
  proxy.standIn = (response) => response.writeHead(503, { 'retry-after': '800' }).end();
  board.intercept(['sleep'], `echo "$1" >'${board.path('wait')}'; exec "$real" 60`);
  setUptime(WAIT - 100);
  const daemon = board.launch('run');
  await eventually(() => expect(board.read('wait')).toBe('50\n')).finally(() => daemon.child.kill());
  await daemon.ended;

  proxy.standIn = () => {};
  board.intercept(['curl'], `echo "$@" >'${board.path('arguments')}'; exec "$real" "$@"`);
  expect(await silentAt(WAIT)).toBe('factory');
  expect(board.read('arguments')).toContain('--max-time 10 ');
});

test.concurrent('silence is counted from the last answer, across restarts and reboots, with few writes', async () => {
  const { board, cutOff, silentAt, heardAt } = await givenTrial({ model: { trialLimit: 9 } });
  await heardAt(10);
  const healthy = writesTo(board);
  await heardAt(5000);
  expect(writesTo(board)).toEqual(healthy);
  expect(await statusOf(board)).toMatch(/^Instruction: +revert after 1000 s of silence, if bank 1 is on trial$/m);

  emptyRunDir(board);
  cutOff();
  await silentAt(5010);
  await silentAt(5015);
  const silent = writesTo(board).filter(([path]) => path.endsWith('failsafe'));
  await silentAt(5020);
  expect(writesTo(board)).toEqual(expect.arrayContaining(silent));
  emptyRunDir(board);
  await silentAt(5610);
  board.reboot();
  expect(await silentAt(399)).toBe('1.0 in trial');
  expect(await statusOf(board)).toMatch(/^Silence: +999 s$/m);
  expect(await silentAt(400)).toBe('factory');
});

test.concurrent('a deferred reboot is asked for again, and there is never a second revert', async () => {
  const { board, cutOff, silentAt, heardAt } = await givenTrial({ model: { uboot: '2023.01' } });
  rmSync(board.path('hooks/boot-index'));
  board.hook('reboot', `echo "$1" >>'${board.path('asked')}'; exit 75`);
  cutOff();
  await silentAt(WAIT);
  await silentAt(WAIT + 30);
  board.reboot();
  expect([await silentAt(2 * WAIT), board.staged, board.read('asked')]).toEqual(['factory', [], 'revert\nrevert\n']);
  expect((await heardAt(2 * WAIT)).failsafe).toMatchObject({ holding: false, account: { actions: ['revert'] } });
});

test.concurrent('a revert capsule that has gone bad is not staged, and restarts stand in for it', async () => {
  const { board, cutOff, silentAt } = await givenTrial();
  board.write(`state/kept/${readdirSync(board.path('state/kept'))[0]}`, Buffer.alloc(28));
  cutOff();
  await silentAt(WAIT);
  expect([board.staged, await statusOf(board)]).toEqual([[], expect.stringContaining('does not match its hash')]);
  for (const uptime of [WAIT, 5, 5, 5]) await silentAt(uptime);
  expect([board.flash, board.read('proc/boot-index')]).toEqual(['factory', '0\n']);
});

test.concurrent('where a revert cannot be staged, restarts stand in for it', async () => {
  const { board, cutOff, silentAt } = await givenTrial();
  board.intercept(['mv'], 'case $* in *UpdateCapsule*) exit 1 ;; esac; exec "$real" "$@"');
  cutOff();
  for (const uptime of [WAIT, WAIT, 5, 5, 5]) await silentAt(uptime);
  expect([board.flash, board.read('proc/boot-index')]).toEqual(['factory', '0\n']);
});

test.concurrent('an instruction is void once its trial has been accepted, and goes with its files', async () => {
  const { board, cutOff, silentAt, heardAt } = await givenBoard();
  await board.offer('1.0', { ...CONFIRMED, soakSeconds: 0 });
  await eventually(async () => expect([await board.once(), board.flash]).toContain('1.0'), 600);
  const held = () => ['failsafe', 'kept'].filter((name) => existsSync(board.path(`state/${name}`)));
  expect(held()).toEqual(['failsafe', 'kept']);
  cutOff();
  expect([await silentAt(2 * WAIT), board.staged, held()]).toEqual(['1.0', [], []]);
  expect((await heardAt(2 * WAIT)).failsafe).toEqual({ holding: false });
});

test.concurrent('an update waits until its instruction is stored, and an order that fails is no silence', async () => {
  const { board, silentAt, heardAt } = await givenBoard();
  mkdirSync(board.path('state/failsafe.new'));
  await board.offer('1.0', CONFIRMED);
  expect([(await board.agent('once')).status, board.staged]).toEqual([1, []]);
  expect((await board.shown()).error).toMatch(/held back.*Cannot store the instruction/);
  rmSync(board.path('state/failsafe.new'), { recursive: true });
  await heardAt(2);
  await heardAt(2);

  board.hook('reboot', 'exit 1');
  await board.control('revert');
  await silentAt(5 * WAIT);
  expect((await board.shown()).error).toBe('The reboot failed.');
  expect(await statusOf(board)).not.toMatch(/^(Silence|Steps taken)/m);
});

test.concurrent('a board that goes back while the server is away uses no attempt, and finishes later', async () => {
  const server = await new Server({ DATABASE_URL: await newDatabase() }).withTestClock().start();
  try {
    const { board, cutOff, silentAt, heardAt } = await givenBoard({ server });
    await board.offer('1.0', { ...CONFIRMED, soakSeconds: 0, maxAttempts: 1 });
    // Twice, because a first return is excused even if the server was there.
    for (let outage = 0; outage < 2; outage++) {
      await eventually(async () => expect([await heardAt(2), board.flash]).toContain('1.0 in trial'), 600);
      await server.stop();
      cutOff();
      expect(await silentAt(WAIT)).toBe('factory');
      server.clock.skip(WAIT);
      await server.start();
    }
    await heardAt(2);
    await board.runUntil('completed');
    const members = await server.client.all(api.rollouts.members, { params: { id: board.rolloutId } });
    expect([board.flash, (await rolloutOf(board)).failures, members[0].attempts]).toEqual(['1.0', [], 1]);
  } finally {
    await server.stop();
  }
});

describe('with --return-after', () => {
  const RETURN_AFTER = 5000;

  async function givenOfferOfSecondRelease(options) {
    const scene = await givenBoard(options);
    await scene.board.offer('1.0', { watchSeconds: 0 });
    await scene.board.runUntil('completed');
    await scene.board.offer('2.0', { ...CONFIRMED, soakSeconds: 0, returnAfterSeconds: RETURN_AFTER });
    return scene;
  }

  test.concurrent('a board that loses the network after its accept goes back to the earlier release', async () => {
    const { board, cutOff, silentAt, heardAt } = await givenOfferOfSecondRelease();
    await board.runUntil('completed');
    cutOff();
    expect([await silentAt(RETURN_AFTER), await silentAt(RETURN_AFTER + 1)]).toEqual(['2.0', '1.0 in trial']);
    await stage.server.hasNeverBeenAway();
    expect((await heardAt(2)).failsafe.account.actions).toEqual(['install']);
    await board.runUntil('reverted');
    expect(board.flash).toBe('1.0');
  });

  test.concurrent('a board that hears nothing on its earlier release tries it again after twice the wait', async () => {
    const { board, cutOff, silentAt, heardAt } = await givenOfferOfSecondRelease();
    await board.runUntil('completed');
    expect(await statusOf(board)).toMatch(/install after 5000 s .* up to 8 times, each after 2 times as long/);
    cutOff();
    // The wait runs from the last install, so the trial is part of it.
    const rest = 2 * RETURN_AFTER - WAIT;
    const path = [];
    for (const uptime of [RETURN_AFTER + 1, WAIT, rest - 1, rest, WAIT]) path.push(await silentAt(uptime));
    expect(path).toEqual(['1.0 in trial', '2.0', '2.0', '1.0 in trial', '2.0']);
    expect((await heardAt(2)).failsafe.account.actions).toEqual(['install', 'revert', 'install', 'revert']);
  });

  test.concurrent(
    'an accept needs no kept release, and a board that stays cut off returns to the new one',
    async () => {
      const { board, proxy, cutOff, silentAt, heardAt } = await givenOfferOfSecondRelease({ shell: 'dash' });
      const isEarlierRelease = ({ body }) => RELEASES['1.0'].files.some(({ bytes }) => bytes.equals(body));
      proxy.tamper = (answer) => (isEarlierRelease(answer) ? { status: 404, body: '' } : answer);
      await board.runUntil('completed');
      await board.once();
      expect([board.flash, (await board.shown()).error]).toEqual(['2.0', expect.stringContaining('Cannot download')]);

      board.intercept(['df'], 'echo state 100 99 1 99% /');
      await heardAt(1);
      expect(await statusOf(board)).toMatch(/state has 1 KiB free, and keeping .* needs/);
      rmSync(board.path('shims/df'));
      await heardAt(1);

      cutOff();
      const path = [];
      for (const uptime of [RETURN_AFTER + 1, WAIT - 1, WAIT, RETURN_AFTER]) path.push(await silentAt(uptime));
      expect(path).toEqual(['1.0 in trial', '1.0 in trial', '2.0', '2.0']);
      expect((await heardAt(RETURN_AFTER)).failsafe.account.actions).toEqual(['install', 'revert']);
      expect([board.flash, await rolloutOf(board)]).toMatchObject(['2.0', { state: 'completed', failures: [] }]);
    },
  );
});

test.concurrent('a board in a folder with the fault cuts-network loses the server on that firmware only', async () => {
  const { board, silentAt, heardAt } = await givenTrial({ flags: ['--fault', 'cuts-network:10'] });
  expect(await silentAt(WAIT)).toBe('factory');
  expect((await heardAt(2)).failsafe.account.error).toContain('Network is unreachable');
  expect((await board.shown('events')).items.map(({ type }) => type)).toContain('device.cut-off');
});
