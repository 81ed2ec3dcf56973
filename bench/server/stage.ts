import { Teardown } from '../../dist/platform/teardown.js';
import { Installation } from './installation.ts';

export const LEAST_DEVICES = 2000;

/** The fleets that the rows share. Each is seeded when a row first asks for it. */
export class Stage {
  teardown = new Teardown();
  results = new Map();

  constructor(devices) {
    const share = (divisor) => Math.max(Math.round(devices / divisor), LEAST_DEVICES);
    this.sizes = { large: devices, small: share(100), job: share(10) };
  }

  /** For work that several rows report on. */
  once(name, work) {
    if (!this.results.has(name)) this.results.set(name, work());
    return this.results.get(name);
  }

  large() {
    return this.once('large', () => Installation.start(this.teardown, { devices: this.sizes.large }));
  }

  async largeAndSmall() {
    const large = await this.large();
    return [large, await this.once('small', () => Installation.start(this.teardown, { devices: this.sizes.small }))];
  }

  get bothSizes() {
    return [this.sizes.large, this.sizes.small].map((size) => size.toLocaleString('en-US')).join(' : ');
  }

  /** A fleet with no ailing devices, and the machine to itself. */
  async alone(options) {
    await this.clear();
    return Installation.start(this.teardown, { devices: this.sizes.job, ailing: false, ...options });
  }

  clear() {
    this.results.clear();
    return this.teardown.run();
  }
}
