import { setTimeout as sleep } from 'node:timers/promises';

/** Runs a task again and again, with a rest between runs. A failed run is reported, and the next one follows. */
export class Repeater {
  private readonly stopping = new AbortController();
  private readonly finished: Promise<void>;

  constructor(restMs: number, task: () => Promise<unknown>, onError: (error: unknown) => void) {
    const { signal } = this.stopping;
    this.finished = (async () => {
      while (!signal.aborted) {
        await task().catch(onError);
        await sleep(restMs, undefined, { signal }).catch(() => undefined);
      }
    })();
  }

  /** Waits for a run that is under way. */
  async stop(): Promise<void> {
    this.stopping.abort();
    await this.finished;
  }
}
