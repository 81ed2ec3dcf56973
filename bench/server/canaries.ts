import { manufacture } from '../../src/simulator/board/flavours.ts';
import { SimulatedDevice } from '../../src/simulator/device.ts';
import { Link } from '../../src/simulator/link.ts';
import { eventually } from '../../test/support/processes.ts';
import { tokenIssuer } from './load/traffic.ts';
import { idOf, isAiling, PATIENT_POLICY } from './population.ts';

const PATIENCE_SECONDS = 120;

/** The numbers of the devices that the rollout has offered its release, as soon as there are any. */
export function offeredBy(server, { id }) {
  const offered = async () => {
    const rows = await server.query(
      `SELECT (SELECT substr(serial, 7)::int FROM devices WHERE id = device_id) AS number FROM members
       WHERE rollout_number = (SELECT number FROM rollouts WHERE id = $1) AND state = 'offered'`,
      [id],
    );
    if (rows.length === 0) throw new Error('The rollout has offered its release to no device.');
    return rows.map(({ number }) => number);
  };
  return eventually(offered, PATIENCE_SECONDS, 10);
}

/** Simulated boards, which take over the identities of the healthy devices that the rollout has chosen. */
export async function canariesOf(installation, rollout) {
  const { server, boards, ailing } = installation;
  const numbers = (await offeredBy(server, rollout)).filter((number) => !(ailing && isAiling(number)));
  for (const number of numbers) if (!boards.has(number)) boards.set(number, new Canary(installation, number));
  return numbers.map((number) => boards.get(number));
}

class Canary extends SimulatedDevice {
  constructor({ server, model, credentials }, number) {
    const [serial, time] = [`board-${number}`, { skippedMs: 0 }];
    const link = Object.assign(new Link({ url: server.url, serial }), {
      identity: { ...model.board.link.identity, deviceId: idOf(number) },
      accessToken: tokenIssuer(credentials)(number),
    });
    const clock = () => performance.now() + time.skippedMs;
    super(manufacture(model.spec, serial), link, { number, serial, faults: [], clock });
    this.time = time;
  }

  /** Reports, and gives the kind of the order that it gets, which it does not carry out. */
  async orderedTo() {
    return (await this.link.checkIn(this.report())).order?.kind;
  }

  async enterTrial() {
    await this.step();
    if (this.board.active.accepted) throw new Error(`${this.options.serial} did not install the release.`);
  }

  /** Its next report shows a check that has failed for longer than the warm-up, which doubles once it has recovered. */
  fallIll() {
    this.health = { checks: { services: false }, metrics: {} };
    this.time.skippedMs += (2 * PATIENT_POLICY.warmUpSeconds + 1) * 1000;
  }

  recover() {
    this.health = { checks: {}, metrics: {} };
  }
}
