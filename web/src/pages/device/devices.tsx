import { Button, Checkbox, Group, NativeSelect, Paper, Stack, Text } from '@mantine/core';
import { api, BASE_URL, type Schemas, STEADY } from '../../api/client.ts';
import { List, Pager, useView } from '../../parts/list.tsx';
import { Loaded } from '../../parts/loaded.tsx';
import { Page, To } from '../../parts/page.tsx';
import { State, Warnings } from '../../parts/state.tsx';
import { ago, counted, pairs } from '../../parts/words.ts';
import { BulkAction } from './bulk.tsx';
import { DeviceFilters, type DeviceQuery, useDeviceFilter } from './device-filters.tsx';
import { ImportAction } from './import.tsx';

type Device = Schemas['DeviceSummary'];

const SORTS = {
  serial: 'By serial',
  attention: 'Needs a person first',
  'last-seen': 'Longest unheard first',
  release: 'By release',
  state: 'By state',
  model: 'By model',
} satisfies Record<NonNullable<DeviceQuery['sort']>, string>;

export function DevicesPage() {
  const [view, filter] = [useView(), useDeviceFilter()];
  const order = { sort: view.get('sort') as DeviceQuery['sort'], reverse: view.get('reverse') };
  const devices = api.useQuery(
    'get',
    '/api/v1/devices',
    { params: { query: { ...filter, ...order, cursor: view.get('cursor'), limit: 25 } } },
    STEADY,
  );
  const actions = (
    <>
      <ImportAction />
      <Button variant="default" component="a" href={`${BASE_URL}/api/v1/inventory.csv`}>
        Export CSV
      </Button>
    </>
  );
  return (
    <Page title="Devices" actions={actions}>
      <Paper p="md">
        <Stack>
          <DeviceFilters />
          <Loaded query={devices}>
            {({ items, nextCursor, total, warnings }) => (
              <>
                <Warnings of={warnings} />
                <Group justify="space-between">
                  <Group gap="sm">
                    {total !== null && (
                      <Text size="sm" fw={600} role="status">
                        {counted(total, 'device')}
                      </Text>
                    )}
                    <BulkAction filter={filter} />
                  </Group>
                  <Order />
                </Group>
                <DeviceList devices={items} filtered={Object.keys(filter).length > 0} />
                <Pager next={nextCursor} />
              </>
            )}
          </Loaded>
        </Stack>
      </Paper>
    </Page>
  );
}

function Order() {
  const view = useView();
  return (
    <Group gap="sm">
      <NativeSelect
        aria-label="Order"
        size="xs"
        data={Object.entries(SORTS).map(([value, label]) => ({ value, label }))}
        value={view.get('sort') ?? 'serial'}
        onChange={({ target }) => view.set('sort', target.value)}
      />
      <Checkbox
        label="Reverse"
        checked={view.get('reverse') === 'true'}
        onChange={({ target }) => view.set('reverse', target.checked ? 'true' : null)}
      />
    </Group>
  );
}

const DeviceList = ({ devices, filtered }: { devices: Device[]; filtered: boolean }) => (
  <List<Device>
    label="Devices"
    rows={devices}
    empty={
      filtered ? (
        'No device fits these filters.'
      ) : (
        <>
          No device has enrolled yet.
          <br />
          <To to="/enrollment">Enroll one</To>
        </>
      )
    }
    note={({ attentionReason, nextStep }) =>
      nextStep && (
        <Text size="sm" c="dimmed" className="wraps">
          {attentionReason} <b>Next step:</b> {nextStep}
        </Text>
      )
    }
    columns={{
      Serial: ({ id, serial }) => <To to={`/devices/${id}`}>{serial}</To>,
      State: ({ state, attention, status, pinned }) => (
        <Group gap={4}>
          {attention && attention !== state && <State of={attention} />}
          <State of={status === 'active' ? state : status === 'pending' ? 'awaiting-approval' : status} />
          {pinned && <State of="pinned" />}
        </Group>
      ),
      Model: ({ model }) => model,
      Release: ({ release, onBlockedRelease }) =>
        onBlockedRelease ? <State of="blocked">{release}, blocked</State> : (release ?? 'Unknown'),
      'Labels and attributes': ({ attributes, labels }) => (
        <span className="wraps">{pairs({ ...attributes, ...labels })}</span>
      ),
      'Last seen': ({ lastSeenAt }) => ago(lastSeenAt),
    }}
  />
);
