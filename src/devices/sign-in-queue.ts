/**
 * Under a steady stream of connections, one sign-in still begins for this many. A device makes three to sign in and
 * report, so the kernel's queue empties faster than the fleet can fill it, on a machine of any speed.
 */
const CONNECTIONS_PER_SIGN_IN = 8;

/**
 * Lets only so many sign-ins go on at once. The others wait here at no cost, so that a fleet which comes back all
 * together neither fills the thread pool nor lengthens the event loop's turns for the devices that are reporting.
 */
export class SignInQueue {
  private readonly urgent: (() => void)[] = [];
  private readonly ordinary: (() => void)[] = [];
  private running = 0;
  private scheduled = false;
  private accepting = false;
  private accepted = 0;

  constructor(private readonly atOnce: number) {}

  /**
   * Node accepts one connection in each turn of its event loop. Were sign-ins to fill the turns, the fleet would wait
   * in the kernel, which drops connections blindly. So they give way while connections arrive, and the fleet waits
   * here, where a device that needs its revert can pass it.
   */
  noteConnection(): void {
    this.accepting = true;
    this.accepted++;
  }

  /** Urgent work goes ahead of all that is ordinary. */
  async run<Result>(urgent: boolean, work: () => Promise<Result>): Promise<Result> {
    await new Promise<void>((begin) => {
      (urgent ? this.urgent : this.ordinary).push(begin);
      this.schedule();
    });
    try {
      return await work();
    } finally {
      this.running--;
      this.schedule();
    }
  }

  private schedule(): void {
    if (this.scheduled || this.running >= this.atOnce || this.urgent.length + this.ordinary.length === 0) return;
    this.scheduled = true;
    setImmediate(() => this.turn());
  }

  private turn(): void {
    this.begin(this.urgent);
    if (!this.accepting || this.accepted >= CONNECTIONS_PER_SIGN_IN * this.atOnce) {
      this.begin(this.ordinary);
      this.accepted = 0;
    }
    this.accepting = false;
    this.scheduled = false;
    this.schedule();
  }

  private begin(waiting: (() => void)[]): void {
    for (const begin of waiting.splice(0, this.atOnce - this.running)) {
      this.running++;
      begin();
    }
  }
}
