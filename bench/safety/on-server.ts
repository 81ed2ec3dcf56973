import { SimulatedDevice } from '../../src/simulator/device.ts';
import { RELEASES } from '../../test/fleet-histories/acts.ts';
import { boardShippedWith, buildOf, MODEL, versionOf } from '../../test/fleet-histories/firmware.ts';
import { DirectLink } from '../../test/fleet-histories/link.ts';
import { checksOf, START } from './fleet.ts';
import { GIVE_UP_AFTER } from './rollout.ts';

const VERSIONS = { old: '1.0', new: '2.0' };

/** The same fleet and world, with simulated boards, against the real server on PostgreSQL. Its clock moves by ticks. */
export async function runOnServer(server, fleet, policy, log) {
  const api = await server.newTenant();
  const began = server.clock.ms;
  const setClock = (now) =>
    (server.clock.ms = Math.max(server.clock.ms, began + (now - START + 2 * fleet.tick) * 1000));
  const boards = await enrol(server, api, fleet);
  for (const now of [START - 2 * fleet.tick, START - fleet.tick]) {
    setClock(now);
    await Promise.all(boards.map(({ agent }) => agent.step()));
  }
  await rememberPast(server, boards, (time) => began + (time - START + 2 * fleet.tick) * 1000);
  const { id } = await api.post('/api/v1/rollouts', { model: MODEL.name, release: VERSIONS.new, policy });
  const sentences = [];
  for (let now = START; ; now += fleet.tick) {
    setClock(now);
    fleet.advance(now);
    await Promise.all(boards.map((board) => board.live(now)));
    await server.work();
    const { state, settled, verdict } = await api.get(`/api/v1/rollouts/${id}`);
    const sentence = `${state}, ${verdict?.outcome}: ${verdict?.sentence}`;
    if (sentence !== sentences.at(-1)) {
      sentences.push(sentence);
      log?.(now, sentence);
    }
    if (!settled && now - START < (fleet.world.giveUpAfter ?? GIVE_UP_AFTER)) continue;
    const reverted = state === 'reverting' || state === 'reverted';
    const exposed = fleet.devices.filter((device) => device.exposed).length;
    return {
      reverted,
      settled: settled && !reverted,
      exposed,
      flash: fleet.flash(),
      sentences,
      errors: server.log.errors,
    };
  }
}

async function enrol(server, api, fleet) {
  await api.post('/api/v1/models', MODEL);
  for (const { version, form } of Object.values(VERSIONS).map(buildOf))
    await api.send('POST', `${RELEASES}?version=${version}`, form.bytes, { 'content-type': form.type });
  const { token } = await api.post('/api/v1/enrollment-tokens', { model: MODEL.name });
  const boards = fleet.devices.map((device, number) => new Board(server, fleet, device, number));
  for (const { agent, device } of boards) await agent.link.enroll(token, agent.options.serial, device.values);
  return boards;
}

/** What the server would have learnt of each device's rhythm in the three days before. */
async function rememberPast(server, boards, msOf) {
  await server.presence.flush();
  for (const { agent, device } of boards) {
    const { usualMs, lapseMs, lapseEndedAt } = device.rhythm;
    await server.database.presence.update({
      where: { deviceId: agent.link.deviceId },
      data: {
        usualGapMs: usualMs,
        lapseMs,
        lapseEndedAt: new Date(msOf(lapseEndedAt / 1000)),
        lastSeenAt: new Date(msOf(device.lastSeenAt)),
      },
    });
  }
}

/** A simulated board and its agent, living the life of one device of the world. */
class Board {
  now = START;

  constructor(server, fleet, device, number) {
    const [serial, link] = [`board-${number}`, new DirectLink(server)];
    const options = { number, serial, faults: [], clock: () => server.clock.ms };
    const agent = new SimulatedDevice(boardShippedWith(VERSIONS.old, serial), link, options);
    Object.assign(this, { fleet, device, agent, download: null });
    agent.checksOf = () => checksOf(fleet.failing(device, this.now));
    const [reboot, download] = [agent.reboot.bind(agent), link.download.bind(link)];
    agent.reboot = () => {
      reboot();
      const { firmware, accepted } = agent.board.active;
      fleet.booted(
        device,
        { runs: versionOf(firmware) === VERSIONS.new ? 'new' : 'old', onTrial: !accepted },
        this.now,
      );
    };
    link.download = async (file) => {
      if (device.downloadTakes > 0 && file.size > 1000) await this.takesUntil(this.now + device.downloadTakes);
      return download(file);
    };
  }

  /** The agent's step stays open, and the tick goes on without it. */
  takesUntil(endsAt) {
    this.isParked();
    return new Promise((end, breakOff) => (this.download = { endsAt, end, breakOff }));
  }

  async live(now) {
    const { fleet, device, agent } = this;
    this.now = now;
    const condition = fleet.conditionOf(device, now);
    if (fleet.rebootBy(device, condition, now) !== null) {
      await this.resume(({ breakOff }) => breakOff(new Error('The power has gone.')));
      agent.reboot();
    }
    if (this.download)
      return condition === 'heard' && now >= this.download.endsAt ? this.resume(({ end }) => end()) : undefined;
    if (condition === 'off' || condition === 'asleep') return;
    agent.unreachable = condition === 'unreachable';
    await this.untilParked((this.step = agent.step()));
  }

  resume(how) {
    const { download } = this;
    if (!download) return undefined;
    this.download = null;
    how(download);
    return this.untilParked(this.step);
  }

  untilParked(step) {
    return Promise.race([step, new Promise((resolve) => (this.isParked = resolve))]);
  }
}
