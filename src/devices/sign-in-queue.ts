/** Under a steady stream of new connections, sign-ins still begin this often. */
const MOST_YIELD_MS = 200;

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
  private begunAt = 0;

  constructor(private readonly atOnce: number) {}

  /**
   * Node accepts one connection in each turn of its event loop. Were sign-ins to fill the turns, the fleet would wait
   * in the kernel, which drops connections blindly. So they give way while connections arrive, and the fleet waits
   * here, where a device that needs its revert can pass it.
   */
  noteConnection(): void {
    this.accepting = true;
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
    const now = performance.now();
    this.begin(this.urgent);
    if (!this.accepting || now - this.begunAt > MOST_YIELD_MS) {
      this.begin(this.ordinary);
      this.begunAt = now;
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
