import { STATUS_CODES } from 'node:http';
import type { ProblemDocument } from '../../protocol/api/endpoint.ts';

interface Extras {
  errors?: ProblemDocument['errors'];
  retryAfterSeconds?: number;
}

/** A refusal that the caller can act on. `detail` names the thing, the cause and the remedy. */
export class Problem extends Error {
  override readonly name = 'Problem';

  constructor(
    readonly status: number,
    readonly code: string,
    detail: string,
    readonly extras: Extras = {},
  ) {
    super(detail);
  }

  toDocument(): ProblemDocument {
    const { status, code, message: detail, extras } = this;
    return { type: 'about:blank', title: STATUS_CODES[status] ?? 'Error', status, code, detail, errors: extras.errors };
  }
}

export const notFound = (kind: string, name: string) => new Problem(404, 'not-found', `There is no ${kind} "${name}".`);

export const conflict = (code: string, detail: string) => new Problem(409, code, detail);

export const unprocessable = (code: string, detail: string, errors?: Extras['errors']) =>
  new Problem(422, code, detail, { errors });

export const unauthorized = (detail: string, code = 'unauthorized') => new Problem(401, code, detail);

export const forbidden = (code: string, detail: string) => new Problem(403, code, detail);

export const unavailable = (detail: string, retryAfterSeconds = 5) =>
  new Problem(503, 'unavailable', detail, { retryAfterSeconds });
