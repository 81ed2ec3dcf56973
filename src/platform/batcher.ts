interface Waiting<Item, Result> {
  item: Item;
  resolve: (result: Result) => void;
  reject: (error: unknown) => void;
}

const MAX_BATCH = 500;

/** A query has a fixed cost of several items, so a smaller batch waits for the query that is out. */
const MIN_BATCH_BESIDE_ANOTHER = 32;

/**
 * Turns the calls of one event-loop turn into one query. While queries are out, further calls gather,
 * so batches grow with the load. A call is never answered by a query that began before it.
 */
export class Batcher<Item, Result> {
  private readonly waiting: Waiting<Item, Result>[] = [];
  private running = 0;
  private scheduled = false;

  constructor(
    private readonly concurrency: number,
    private readonly run: (items: Item[]) => Promise<(item: Item) => Result>,
  ) {}

  add(item: Item): Promise<Result> {
    return new Promise((resolve, reject) => {
      this.waiting.push({ item, resolve, reject });
      this.schedule();
    });
  }

  private schedule(): void {
    if (this.scheduled || this.running >= this.concurrency || this.waiting.length === 0) return;
    if (this.running > 0 && this.waiting.length < MIN_BATCH_BESIDE_ANOTHER) return;
    this.scheduled = true;
    setImmediate(() => void this.flush());
  }

  private async flush(): Promise<void> {
    const batch = this.waiting.splice(0, MAX_BATCH);
    this.scheduled = false;
    this.running++;
    this.schedule();
    try {
      const resultOf = await this.run(batch.map(({ item }) => item));
      for (const { item, resolve } of batch) resolve(resultOf(item));
    } catch (error) {
      for (const { reject } of batch) reject(error);
    } finally {
      this.running--;
      this.schedule();
    }
  }
}
