import { Text } from '@mantine/core';
import type { Schemas } from '../api/client.ts';
import { List } from './list.tsx';
import { To } from './page.tsx';
import { State } from './state.tsx';
import { spoken, when } from './words.ts';

/** An event reads as the state that it leads to. */
const STATE_AFTER: Partial<Record<string, string>> = {
  'wave-passed': 'passed',
  'wave-opened': 'open',
  resumed: 'running',
  error: 'failed',
  update: 'installing',
  accept: 'accepting',
  revert: 'reverting',
};

function Kind({ type }: { type: string }) {
  const [subject, name = ''] = type.split('.');
  return <State of={STATE_AFTER[name] ?? name}>{subject === 'order' ? `order: ${name}` : spoken(name)}</State>;
}

export const Timeline = ({
  label,
  events,
  withDevices,
}: {
  label: string;
  events: Schemas['Event'][];
  withDevices?: boolean;
}) => (
  <List<Schemas['Event']>
    label={label}
    rows={events}
    empty="Nothing has happened yet."
    columns={{
      Time: ({ at }) => (
        <Text size="sm" c="dimmed" style={{ whiteSpace: 'nowrap' }}>
          {when(at)}
        </Text>
      ),
      Event: ({ type }) => <Kind type={type} />,
      ...(withDevices && { Device: ({ deviceId, serial }) => serial && <To to={`/devices/${deviceId}`}>{serial}</To> }),
      Why: ({ message }) => <span className="wraps">{message}</span>,
    }}
  />
);
