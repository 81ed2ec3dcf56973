/**
 * Lets only so many sign-ins go on at once. The others wait here at no cost, so that a fleet which comes back all
 * together neither fills the thread pool nor lengthens the event loop's turns for the devices that are reporting.
 */
export class SignInQueue {
  private readonly urgent: (() => void)[] = [];
  private readonly ordinary: (() => void)[] = [];
  private running = 0;

  constructor(private readonly atOnce: number) {}

  /** Urgent work goes ahead of all that is ordinary. */
  async run<Result>(urgent: boolean, work: () => Promise<Result>): Promise<Result> {
    if (this.running < this.atOnce) this.running++;
    else await new Promise<void>((begin) => (urgent ? this.urgent : this.ordinary).push(begin));
    try {
      return await work();
    } finally {
      const next = this.urgent.shift() ?? this.ordinary.shift();
      if (next) next();
      else this.running--;
    }
  }
}
