import { SimulatedDevice } from '../../src/simulator/device.ts';
import { boardShippedWith, buildOf, versionIn, versionOf } from './firmware.ts';
import { DirectLink, downloaded } from './link.ts';

/** A board reports at once after a reboot. This ends a round in which one reboots again and again. */
const MOST_REPORTS_A_ROUND = 6;

/** The simulated boards of one history. Each tells a witness of its orders and of what its flash holds. */
export class Boards {
  devices = new Map();
  #faults = [];
  #serials = [];

  constructor(server, enrollmentToken) {
    Object.assign(this, { server, enrollmentToken });
  }

  async add({ serial, version, labels }) {
    const link = new DirectLink(this.server);
    await link.enroll(this.enrollmentToken, serial, labels);
    const number = this.#serials.push(serial) - 1;
    const options = { number, serial, faults: this.#faults, clock: () => this.server.clock.ms };
    const device = new SimulatedDevice(boardShippedWith(version, serial), link, options);
    this.devices.set(serial, device);
  }

  addFault({ version, flaw, serials }) {
    this.#faults.push({
      kind: flaw,
      isIn: ({ sha256 }) => sha256 === buildOf(version).sha256,
      showsOn: (number) => serials?.includes(this.#serials[number]) ?? true,
    });
  }

  flashOf(serial) {
    const { firmware, accepted } = this.devices.get(serial).board.active;
    return { version: versionOf(firmware), onTrial: !accepted };
  }

  /** Has every board report. Returns the steps that they took: the order, if any, and the flash after it. */
  async report() {
    return (await Promise.all([...this.devices.keys()].map((serial) => this.reportOf(serial)))).flat();
  }

  async reportOf(serial) {
    const device = this.devices.get(serial);
    const steps = [];
    for (let wait = 0; wait === 0 && steps.length < MOST_REPORTS_A_ROUND;) {
      wait = await device.step();
      const order = device.orders.pop();
      const version = order?.kind === 'update' ? versionIn(order, downloaded) : undefined;
      steps.push({ serial, order: order && { kind: order.kind, version }, flash: this.flashOf(serial) });
    }
    return steps;
  }
}
