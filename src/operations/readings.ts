import { countByAttention } from '../counting/counting.repository.ts';
import { trustListOf } from '../models/trust-list.ts';
import type { Database } from '../platform/database/database.ts';
import { ATTENTIONS, ROLLOUT_STATES } from '../protocol/states.ts';

export type Sample = Record<string, string | number> & { value: number };

/** A gauge that is read from the database, and so is the same in every process. */
export interface Reading {
  name: string;
  help: string;
  label?: string;
  read: (db: Database, now: Date) => Promise<Sample[]>;
}

export const READINGS: Reading[] = [
  {
    name: 'devices',
    help: 'Devices by what they need.',
    label: 'attention',
    read: async (db) => withZeros('attention', ['none', ...ATTENTIONS], await countByAttention(db)),
  },
  {
    name: 'rollouts',
    help: 'Rollouts by state.',
    label: 'state',
    read: async (db) =>
      withZeros(
        'state',
        ROLLOUT_STATES,
        await db.$queryRaw`SELECT state, count(*)::int AS value FROM rollouts GROUP BY 1`,
      ),
  },
  {
    name: 'rollout_lag_seconds',
    help: 'How long the oldest change or deadline has waited for an evaluation to succeed.',
    read: async (db, now) => {
      const earliest = { _min: { dueAt: true } } as const;
      const times = [await db.rollout.aggregate(earliest), await db.dueModel.aggregate(earliest)];
      return ageOf(new Date(Math.min(...times.map(({ _min }) => (_min.dueAt ?? now).getTime()))), now);
    },
  },
  {
    name: 'webhook_backlog',
    help: 'Deliveries that are yet to succeed.',
    read: async (db) => [{ value: await db.delivery.count({ where: { dueAt: { not: null } } }) }],
  },
  {
    name: 'webhook_lag_seconds',
    help: 'The age of the oldest delivery that is yet to succeed.',
    read: async (db, now) => {
      const { _min } = await db.delivery.aggregate({ where: { dueAt: { not: null } }, _min: { createdAt: true } });
      return ageOf(_min.createdAt, now);
    },
  },
  {
    name: 'certificate_expiry_timestamp_seconds',
    help: 'When the first trusted certificate that is still valid expires.',
    read: async (db, now) => {
      const times = (await expiriesByModel(db)).flat().filter((time) => time > now.getTime());
      return [{ value: Math.min(...times) / 1000 }];
    },
  },
  {
    name: 'models_with_expired_trust',
    help: 'Models whose trusted certificates have all expired.',
    read: async (db, now) => [
      { value: (await expiriesByModel(db)).filter((times) => Math.max(...times) <= now.getTime()).length },
    ],
  },
];

/** A rule that compares with an earlier value needs the series to have been there. */
const withZeros = (label: string, values: readonly string[], samples: Sample[]): Sample[] => [
  ...values
    .filter((value) => !samples.some((sample) => sample[label] === value))
    .map((value) => ({ [label]: value, value: 0 })),
  ...samples,
];

const ageOf = (time: Date | null, now: Date) => [
  { value: Math.max(now.getTime() - (time ?? now).getTime(), 0) / 1000 },
];

async function expiriesByModel(db: Database): Promise<number[][]> {
  const models = await db.model.findMany({ where: { certificates: { some: {} } }, select: { certificates: true } });
  return models.map((model) => trustListOf(model).map(({ validTo }) => Date.parse(validTo)));
}
