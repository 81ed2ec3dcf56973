import type { Amount } from '../protocol/policy.ts';

/** A device's values of the labels and attributes by which a policy tells devices apart. */
export type Values = Readonly<Record<string, string>>;

export const valueIn = (values: Values, attribute: string) =>
  Object.hasOwn(values, attribute) ? values[attribute] : undefined;

export const sum = (numbers: readonly number[]) => numbers.reduce((total, number) => total + number, 0);

export const countOf = (cohorts: readonly { count: number }[]) =>
  cohorts.reduce((total, { count }) => total + count, 0);

export const counting = <Group extends { count: number }>(groups: readonly Group[], test: (group: Group) => unknown) =>
  countOf(groups.filter(test));

/** A count, or a percentage of `devices`, as a number of devices. */
export const devicesIn = (amount: Amount, devices: number) =>
  typeof amount === 'number' ? amount : (parseFloat(amount) * devices) / 100;
