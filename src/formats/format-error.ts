/** Bytes or text that do not follow their format. The message is a clause that reads on from a file's name. */
export class FormatError extends Error {
  override readonly name = 'FormatError';

  constructor(
    readonly code: string,
    message: string,
  ) {
    super(message);
  }
}

/** Runs a parser and hands back its refusal as a value. Any other error is a bug, and still throws. */
export function attempt<T>(parse: () => T): T | FormatError {
  try {
    return parse();
  } catch (error) {
    if (error instanceof FormatError) return error;
    throw error;
  }
}
