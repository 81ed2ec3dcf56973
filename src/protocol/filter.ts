import { z } from 'zod';
import { name, text } from './fields.ts';
import { LIMITS } from './limits.ts';
import { DEVICE_STATES } from './states.ts';

export const filter = z
  .array(
    z.strictObject({
      key: name.describe(
        'A label, or else an attribute of that name. In a group, `release` and `state` mean the running release and the state of a device that has neither.',
      ),
      op: z.enum(['in', 'not-in']).default('in'),
      values: z.array(text(LIMITS.valueCharacters)).min(1).max(1000),
    }),
  )
  .max(16)
  .describe('A device must meet every condition.');
export type Filter = z.output<typeof filter>;

/** As --where takes it. */
export const describeFilter = (conditions: Filter) =>
  conditions.map(({ key, op, values }) => `${key}${op === 'in' ? '=' : '!='}${values.join(',')}`).join(' and ');

/** What the server knows of a device's firmware. A filter can name these like labels. */
export const FACTS = ['release', 'state'] as const;
export type Fact = (typeof FACTS)[number];

export const isFact = (key: string): key is Fact => FACTS.some((fact) => fact === key);

export const isDeviceState = (value: string) => DEVICE_STATES.some((state) => state === value);

/** A condition on `state` that lists no state of a device can only mean a label. */
export const namesFact = (condition: Filter[number]): condition is Filter[number] & { key: Fact } =>
  isFact(condition.key) && (condition.key !== 'state' || condition.values.some(isDeviceState));

/** `valueFor` gives the device's value that a condition asks about. A device with none meets only `not-in`. */
export const meets = (conditions: Filter, valueFor: (condition: Filter[number]) => string | undefined) =>
  conditions.every((condition) => {
    const value = valueFor(condition);
    return (value !== undefined && condition.values.includes(value)) === (condition.op === 'in');
  });
