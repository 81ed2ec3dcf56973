import { randomUUID } from 'node:crypto';
import type { Order } from '../protocol/order.ts';
import type { Report } from '../protocol/report.ts';
import type { Board } from './board/board.ts';
import { type Fault, faultOf, firstStageWith } from './faults.ts';
import type { Link } from './link.ts';

export interface DeviceOptions {
  /** Its place in the fleet, from 0. */
  number: number;
  serial: string;
  faults: readonly Fault[];
  /** Leave out every optional field of the report. */
  terse?: boolean;
}

/** A board with an agent on it. It speaks only the public protocol. */
export class SimulatedDevice {
  offline = false;
  /** Its application is holding reboots back. */
  defersReboots = false;
  health: Report['health'] = { checks: {}, metrics: {} };
  readonly orders: Order[] = [];
  reports = 0;
  private bootId = '';
  private bootedAt = 0;
  private lastOrderId?: string;
  private error?: string;

  constructor(
    readonly board: Board,
    readonly link: Link,
    readonly options: DeviceOptions,
  ) {
    this.reboot();
  }

  reboot(): void {
    this.board.boot({ firstStage: firstStageWith(this.options.faults, this.board.storage.flash, this.options.number) });
    this.bootId = randomUUID();
    this.bootedAt = performance.now();
  }

  /** One report, and whatever its answer asks for. Returns the seconds until the next. */
  async step(): Promise<number> {
    const fault = faultOf(this.options.faults, this.board.runningFirmware, this.options.number);
    if (this.offline || !this.board.running || fault?.kind === 'goes-silent') return 1;
    const { pollSeconds, order } = await this.link.checkIn(this.report(fault));
    this.reports++;
    const staged = order !== null && (await this.stage(order));
    if (!(staged && order.reboot === 'now' && !this.defersReboots) && fault?.kind !== 'reboot-loop') return pollSeconds;
    this.reboot();
    return 0;
  }

  private report(fault: Fault | undefined): Omit<Report, 'nonce'> {
    const uptimeSeconds = (performance.now() - this.bootedAt) / 1000;
    const failsNow =
      fault?.kind === 'fails-late' && this.board.active.accepted && uptimeSeconds >= (fault.afterSeconds ?? 0);
    const checks = { services: fault?.kind !== 'fails-health' && !failsNow, ...this.health.checks };
    const { metadata, staged, ...optional } = this.board.report();
    const required = {
      bootId: this.bootId,
      uptimeSeconds,
      metadata,
      staged,
      health: { checks, metrics: this.health.metrics },
    };
    return this.options.terse
      ? required
      : { ...required, ...optional, lastOrderId: this.lastOrderId, error: this.error };
  }

  private async stage(order: Order): Promise<boolean> {
    if (order.jti === this.lastOrderId && this.board.storage.esp.size === order.files.length) return true;
    try {
      const files = await Promise.all(
        order.files.map(async (file) => [file.name, await this.link.download(file)] as const),
      );
      this.board.storage.esp = new Map(files);
    } catch (error) {
      this.error = `Could not download: ${(error as Error).message}`;
      return false;
    }
    if (order.files.length > 0) this.board.requestDelivery();
    this.orders.push(order);
    this.lastOrderId = order.jti;
    this.error = undefined;
    return true;
  }
}
