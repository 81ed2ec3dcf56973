import { type ArgumentsHost, Catch, type ExceptionFilter, HttpException } from '@nestjs/common';
import type { FastifyReply, FastifyRequest } from 'fastify';
import type { Log } from '../log.ts';
import { errorCode, isConnectionLost, messageOf } from '../startup-error.ts';
import { Problem, unavailable } from './problem.ts';

/** Every error leaves as an RFC 9457 problem document. */
@Catch()
export class ProblemFilter implements ExceptionFilter {
  /** `review` sees each problem before it leaves, and may answer with another. */
  constructor(
    private readonly log: Log,
    private readonly review: (problem: Problem, request: FastifyRequest) => Problem,
  ) {}

  catch(error: unknown, host: ArgumentsHost): void {
    const http = host.switchToHttp();
    const request = http.getRequest<FastifyRequest>();
    sendProblem(http.getResponse<FastifyReply>(), this.review(this.problemOf(error, request), request));
  }

  private problemOf(error: unknown, request: FastifyRequest): Problem {
    if (error instanceof Problem) return error;
    const status = error instanceof HttpException ? error.getStatus() : (error as { statusCode?: number }).statusCode;
    if (status === 413)
      return new Problem(413, 'too-large', `The body is over the limit of ${request.routeOptions.bodyLimit} bytes.`);
    if (status && status < 500)
      return new Problem(status, status === 404 ? 'not-found' : 'bad-request', messageOf(error));
    if (errorCode(error) === 'ENOSPC')
      return new Problem(507, 'storage-full', 'The server has no space left. Free some, and try again.');
    if (isConnectionLost(error)) return unavailable('The database is away. Try again shortly.');
    this.log.error(`${request.method} ${request.routeOptions.url} failed.`, error);
    return new Problem(500, 'internal', 'The server failed. Its log has the cause.');
  }
}

export function sendProblem(reply: FastifyReply, problem: Problem): void {
  if (problem.extras.retryAfterSeconds) void reply.header('retry-after', problem.extras.retryAfterSeconds);
  if (problem.status === 401) void reply.header('www-authenticate', 'Bearer');
  void reply.status(problem.status).type('application/problem+json').send(JSON.stringify(problem.toDocument()));
}
