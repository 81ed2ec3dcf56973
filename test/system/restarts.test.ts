import { existsSync } from 'node:fs';
import { join } from 'node:path';
import { expect, test } from '@jest/globals';
import { eventually } from '../support/processes.ts';
import { expectCountsRight } from '../support/recount.ts';
import { newDatabase, Server } from '../support/server.ts';
import { givenFleet, LONG } from '../support/stage.ts';

const databaseRuns = ({ env }) => existsSync(join(env.TWINBANK_DATA_DIR, 'postgres/postmaster.pid'));

test.concurrent('a server that is killed in mid-rollout finishes it after a restart', async () => {
  const server = await new Server({}).withTestClock().start();
  const scene = await givenFleet(server, { devices: 12 });
  try {
    await scene.rollOut('1.0', { waves: [2, 6], soakSeconds: LONG });
    await scene.flashShows({ factory: 10, '1.0 in trial': 2 });
    await scene.timePasses(LONG);
    await scene.reaches({ wave: 2 });
    expect(databaseRuns(server)).toBe(true);
    await server.stop('SIGKILL');
    await eventually(() => expect(databaseRuns(server)).toBe(false));
    expect(scene.flash().factory).toBeGreaterThanOrEqual(6);

    await server.start();
    await scene.flashShows({ factory: 6, '1.0': 2, '1.0 in trial': 4 });
    await scene.timePasses(LONG);
    await scene.flashShows({ '1.0': 6, '1.0 in trial': 6 });
    await scene.timePasses(LONG);
    await scene.reaches('completed');
    expect(scene.flash()).toEqual({ '1.0': 12 });
    await expectCountsRight(server);
  } finally {
    await scene.fleet.stop();
    await server.stop();
  }
});

test.concurrent("the server's own downtime is not taken for the silence of devices", async () => {
  const server = await new Server({ DATABASE_URL: await newDatabase() }).withTestClock().start();
  const scene = await givenFleet(server, { devices: 12 });
  try {
    await scene.rollOut('1.0', { soakSeconds: LONG, deadlineSeconds: LONG });
    await scene.flashShows({ factory: 7, '1.0 in trial': 5 });
    await scene.isHeard();
    await server.stop('SIGKILL');
    // The controls are first to come back, which is the worst order for the release.
    await scene.disconnect(scene.updated());
    server.clock.skip(LONG);
    await server.start();
    await scene.isHeard();
    for (const device of scene.devices) device.offline = false;
    await scene.flashShows({ '1.0': 5, '1.0 in trial': 7 });
    await scene.timePasses(LONG);
    await scene.reaches('completed');
    expect((await scene.timeline()).map(({ type }) => type)).not.toContain('rollout.paused');
    await expectCountsRight(server);
  } finally {
    await scene.fleet.stop();
    await server.stop();
  }
});
