const PARENT_CHECK_MS = 500;

/**
 * Aborts on the first signal to stop. Later ones are ignored, as a terminal and npm both pass on the same Ctrl-C.
 * Under npm it also aborts when npm dies, which a signal to npm alone may otherwise leave unsaid.
 */
export function untilStopped(): AbortSignal {
  const stopping = new AbortController();
  const stop = () => stopping.abort();
  for (const signal of ['SIGINT', 'SIGTERM', 'SIGHUP']) process.on(signal, stop);
  const parent = process.ppid;
  if (['start', 'demo'].includes(process.env.npm_lifecycle_event ?? '')) {
    setInterval(() => process.ppid !== parent && stop(), PARENT_CHECK_MS).unref();
  }
  return stopping.signal;
}

/** Keeps the process alive until then. */
export function stopped(signal: AbortSignal): Promise<void> {
  const keepAlive = setInterval(() => undefined, 3_600_000);
  return new Promise<void>((resolve) => {
    if (signal.aborted) resolve();
    signal.addEventListener('abort', () => resolve());
  }).finally(() => clearInterval(keepAlive));
}
