import { Group, Progress } from '@mantine/core';
import type { Schemas } from '../api/client.ts';
import { State } from './state.tsx';
import { number, spoken } from './words.ts';

export type Counts = Schemas['Counts'];
export type MemberState = keyof Counts;

/** Device states, gathered into the few that a chart can tell apart. */
export const PHASES = [
  { name: 'Accepted', color: 'green.7', states: ['accepted'] },
  { name: 'In trial', color: 'blue.6', states: ['soaking', 'soaked', 'accepting'] },
  { name: 'Installing', color: 'cyan.3', states: ['offered', 'installing'] },
  { name: 'Going back', color: 'orange.5', states: ['reverting', 'rolling-back'] },
  { name: 'Back', color: 'violet.5', states: ['reverted'] },
  { name: 'Needs a person', color: 'red.7', states: ['quarantined', 'stranded'] },
  { name: 'Untouched', color: 'var(--untouched)', states: ['pending', 'withdrawn', 'skipped'] },
] satisfies { name: string; color: string; states: MemberState[] }[];

export const MEMBER_STATES: MemberState[] = PHASES.flatMap(({ states }) => states);

export const countIn = (counts: Counts, states: MemberState[] = MEMBER_STATES) =>
  states.reduce((total, state) => total + (counts[state] ?? 0), 0);

/** The words beside it say the same, so it is hidden from screen readers. */
export const CountsBar = ({ counts }: { counts: Counts }) => (
  <Progress.Root size={10} miw={90} aria-hidden transitionDuration={300}>
    {PHASES.map(({ name, color, states }) => (
      <Progress.Section
        key={name}
        withAria={false}
        color={color}
        value={(100 * countIn(counts, states)) / (countIn(counts) || 1)}
      />
    ))}
  </Progress.Root>
);

export const CountsInWords = ({ counts }: { counts: Counts }) => (
  <Group gap={6}>
    {MEMBER_STATES.filter((state) => counts[state]).map((state) => (
      <State key={state} of={state}>
        {number(counts[state] ?? 0)} {spoken(state)}
      </State>
    ))}
  </Group>
);
