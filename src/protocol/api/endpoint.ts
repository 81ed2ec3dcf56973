import { z } from 'zod';
import { LIMITS } from '../limits.ts';

export const ROLES = ['viewer', 'release-manager', 'operator', 'admin'] as const;
export type Role = (typeof ROLES)[number];

/** Every role may read, an admin may do anything, and the two between do not include each other. */
export const allows = (held: Role, needed: Role) => held === needed || held === 'admin' || needed === 'viewer';

/** One route. The server, its OpenAPI document and the clients are all made from these. */
export interface Endpoint {
  method: 'GET' | 'POST' | 'PATCH' | 'DELETE';
  path: string;
  summary: string;
  access: Role | 'device' | 'public';
  /** It concerns the whole installation, so only the default tenant may call it. */
  installation?: true;
  /** Workers serve it too. */
  everyProcess?: true;
  query?: z.ZodObject;
  body?: z.ZodType;
  /** The body is multipart/form-data, with one part for each file. */
  upload?: true;
  /** The media type of a body that is one file. */
  consumes?: string;
  bodyLimit?: number;
  response?: z.ZodType;
  /** The media type of an answer that is not JSON. */
  produces?: string;
  status?: number;
}

type Details = Omit<Endpoint, 'method' | 'path' | 'access' | 'summary'>;

export function endpoint<
  const Path extends string,
  const Access extends Endpoint['access'],
  const More extends Details,
>(route: `${Endpoint['method']} ${Path}`, access: Access, summary: string, details: More) {
  const [method, path] = route.split(' ') as [Endpoint['method'], Path];
  return { method, path, access, summary, ...details };
}

type ParamNames<Path> = Path extends `${string}:${infer Name}/${infer Rest}`
  ? Name | ParamNames<Rest>
  : Path extends `${string}:${infer Name}`
    ? Name
    : never;

type Part = 'query' | 'body' | 'response';
export type PathParams<E extends Endpoint> = Record<ParamNames<E['path']>, string>;
export type Parsed<E extends Endpoint, P extends Part> = E extends Record<P, z.ZodType> ? z.output<E[P]> : undefined;
export type Sent<E extends Endpoint, P extends Part> = E extends Record<P, z.ZodType> ? z.input<E[P]> : undefined;
export type Answer<E extends Endpoint> = Promise<Parsed<E, 'response'>>;

export const problemSchema = z
  .object({
    type: z.string(),
    title: z.string(),
    status: z.int(),
    code: z.string().describe('A stable name for the cause.'),
    detail: z.string(),
    errors: z.array(z.object({ at: z.string(), message: z.string() })).optional(),
  })
  .meta({ id: 'Problem' });
export type ProblemDocument = z.infer<typeof problemSchema>;

export const pageQuery = z.object({
  cursor: z.string().max(2048).optional().describe("The previous page's nextCursor."),
  limit: z.coerce.number().int().min(1).max(LIMITS.pageSize).default(100),
});

export const page = <Item extends z.ZodType>(item: Item) =>
  z.object({ items: z.array(item), nextCursor: z.string().nullable() });

export const flag = z.stringbool().default(false);

export const NO_CONTENT = { status: 204 } as const;
