import { resolve } from 'node:path';
import { z } from 'zod';
import { StartupError } from './startup-error.ts';

const whole = (min: number, max: number) => {
  const error = `must be a whole number from ${min} to ${max}`;
  return z.coerce.number({ error }).int({ error }).min(min, { error }).max(max, { error });
};
const url = (protocol: RegExp, example: string) => z.url({ protocol, error: `must be a URL such as ${example}` });
const choice = <const Values extends readonly [string, ...string[]]>(values: Values) =>
  z
    .string()
    .toLowerCase()
    .pipe(z.enum(values, { error: `must be one of ${values.join(', ')}` }));

const schema = z.object({
  TWINBANK_HOST: z.string().default('127.0.0.1'),
  TWINBANK_PORT: whole(0, 65_535).default(8080),
  TWINBANK_DATA_DIR: z
    .string()
    .transform((path) => resolve(path))
    .prefault('twinbank-data'),
  TWINBANK_ADMIN_TOKEN: z
    .string()
    .regex(/^[\x21-\x7e]+$/, 'must be printable ASCII with no spaces')
    .optional(),
  DATABASE_URL: url(/^postgres(ql)?$/, 'postgresql://user:password@host/twinbank').optional(),
  REDIS_URL: url(/^rediss?$/, 'redis://host:6379').optional(),
  TWINBANK_POLL_SECONDS: whole(1, 86_400).default(60),
  TWINBANK_LOG_LEVEL: choice(['debug', 'info', 'warn', 'error', 'silent']).default('info'),
});

export type SettingValues = z.output<typeof schema>;
export type Environment = Partial<Record<string, string>>;

export const SETTING_NAMES = Object.keys(schema.shape);

/** The environment, checked. A class, so that Nest can inject it. */
export class Settings {
  readonly env: SettingValues;

  constructor(environment: Environment) {
    const given = SETTING_NAMES.map((name) => [name, environment[name]?.trim()] as const).filter(([, value]) => value);
    const parsed = schema.safeParse(Object.fromEntries(given));
    // The value is left out: it may hold a password.
    const [issue] = parsed.error?.issues ?? [];
    if (!parsed.success) throw new StartupError(`${String(issue?.path[0])} ${issue?.message}.`);
    this.env = parsed.data;
  }

  /** A device that misses this much time's polls counts as offline. */
  get offlineAfterSeconds(): number {
    return Math.max(5 * this.env.TWINBANK_POLL_SECONDS, 60);
  }
}
