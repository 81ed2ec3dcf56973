import { type Logger, pino } from 'pino';
import type { Settings } from './settings.ts';
import { errorCode, messageOf } from './startup-error.ts';

/** JSON lines on standard error. Requests, headers and bodies are never passed in, so no secret can get out. */
export class Log {
  private readonly logger: Logger;

  constructor({ env }: Settings) {
    const options = { level: env.TWINBANK_LOG_LEVEL, timestamp: pino.stdTimeFunctions.isoTime };
    this.logger = pino({ ...options, formatters: { level: (level) => ({ level }) } }, process.stderr);
  }

  info(message: string, fields: object = {}): void {
    this.logger.info(fields, message);
  }

  warn(message: string, error?: unknown): void {
    this.logger.warn(error === undefined ? {} : { cause: messageOf(error), code: errorCode(error) }, message);
  }

  /** For what fails over and over during an outage. One line in ten seconds tells the story. */
  throttledWarning(message: string): (error: unknown) => void {
    let quietUntil = 0;
    return (error) => {
      if (Date.now() < quietUntil) return;
      quietUntil = Date.now() + 10_000;
      this.warn(message, error);
    };
  }

  error(message: string, error: unknown): void {
    this.logger.error({ cause: error instanceof Error ? error.stack : messageOf(error) }, message);
  }
}
