/** Such as "U-Boot 2024.01-rc3 (Jan 08 2024 - 15:04:05 +0000)". */
const U_BOOT = /^U-Boot (?:[STV]PL )?\d{4}\.\d\d[\x21-\x7e]*(?: \([\x20-\x28\x2a-\x7e]*\))?/;
const M1N1 = /^##m1n1_ver##([\x20-\x7e]+)\0/;
const LONGEST = 256;
const MOST_MATCHES = 10_000;

/** Finds version strings in bytes that arrive in chunks. */
export class BannerScanner {
  m1n1: string | null = null;
  private proper: string | null = null;
  private loader: string | null = null;
  private tail = Buffer.alloc(0);
  private matchesLeft = MOST_MATCHES;

  /** U-Boot proper, or else its SPL. */
  get uBoot(): string | null {
    return this.proper ?? this.loader;
  }

  feed(chunk: Uint8Array): void {
    const bytes = Buffer.from(chunk.buffer, chunk.byteOffset, chunk.length);
    // A string that begins in the last stretch is left for the next chunk, which may hold the rest of it.
    const seam = Buffer.concat([this.tail, bytes.subarray(0, LONGEST)]);
    this.scan(seam, seam.length - LONGEST);
    this.scan(bytes, bytes.length - LONGEST);
    this.tail = Buffer.from((bytes.length < LONGEST ? seam : bytes).subarray(-LONGEST));
  }

  end(): this {
    this.scan(this.tail, this.tail.length);
    return this;
  }

  private scan(bytes: Buffer, before: number): void {
    for (const marker of ['U-Boot ', '##m1n1_ver##']) {
      for (
        let at = bytes.indexOf(marker);
        at >= 0 && at < before && this.matchesLeft-- > 0;
        at = bytes.indexOf(marker, at + 1)
      ) {
        const text = bytes.toString('latin1', at, at + LONGEST);
        const uBoot = U_BOOT.exec(text)?.[0] ?? null;
        if (/^U-Boot \d/.test(text)) this.proper ??= uBoot;
        else this.loader ??= uBoot;
        this.m1n1 ??= M1N1.exec(text)?.[1] ?? null;
      }
    }
  }
}
