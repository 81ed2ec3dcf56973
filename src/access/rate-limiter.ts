import { Problem } from '../platform/http/problem.ts';

const WINDOW_SECONDS = 5;

/** Counts in fixed windows, so that it remembers only those who came in the last few seconds. */
export class RateLimiter {
  private readonly counts = new Map<string, number>();
  private windowEnd = 0;

  constructor(
    private readonly perSecond: number,
    private readonly what: string,
  ) {}

  /** Counts one request, and refuses it if it is one too many. */
  take(key: string): void {
    const refusal = this.refusal(key);
    if (refusal) throw refusal;
  }

  refusal(key: string): Problem | null {
    const now = performance.now();
    if (now >= this.windowEnd) {
      this.counts.clear();
      this.windowEnd = now + WINDOW_SECONDS * 1000;
    }
    const count = (this.counts.get(key) ?? 0) + 1;
    this.counts.set(key, count);
    if (count <= this.perSecond * WINDOW_SECONDS) return null;
    const retryAfterSeconds = Math.ceil((this.windowEnd - now) / 1000);
    return new Problem(429, 'rate-limited', `Too many ${this.what}: the limit is ${this.perSecond} a second.`, {
      retryAfterSeconds,
    });
  }
}
