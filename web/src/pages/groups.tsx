import { Button, Group, Paper, SegmentedControl, Text, Textarea, TextInput } from '@mantine/core';
import { useDebouncedValue } from '@mantine/hooks';
import { useState } from 'react';
import { ALL, api, http, ok, type Schemas, STEADY } from '../api/client.ts';
import { Choice } from '../parts/choices.tsx';
import { Action, type Entered } from '../parts/dialog.tsx';
import { List } from '../parts/list.tsx';
import { Loaded, Refusal } from '../parts/loaded.tsx';
import { Page, To } from '../parts/page.tsx';
import { counted, listed, number, query } from '../parts/words.ts';

type DeviceGroup = Schemas['Group'];
type Filter = NonNullable<DeviceGroup['filter']>;

const OPS = { in: 'is one of', 'not-in': 'is none of' };

const filterOf = (entered: Entered) =>
  entered.text('filter') ? (JSON.parse(entered.required('filter')) as Filter) : undefined;

export function GroupsPage() {
  const groups = api.useQuery('get', '/api/v1/groups', ALL, { refetchInterval: 5000 });
  const create = (entered: Entered) =>
    ok(
      http.POST('/api/v1/groups', {
        body: { name: entered.required('name'), filter: filterOf(entered), devices: entered.lines('add') },
      }),
    );
  const actions = (
    <Action label="New group" verb="Create" needs="operator" look="main" submit={create}>
      <NewGroupFields />
    </Action>
  );
  return (
    <Page title="Groups" about="Devices chosen by hand, or by their labels and attributes." actions={actions}>
      <Paper p="md">
        <Loaded query={groups}>
          {({ items }) => (
            <List
              label="Groups"
              rows={items}
              empty="No group yet. Without one, a rollout goes to every device of a model."
              columns={{
                Name: ({ name }) => <To to={`/devices?${query({ group: name })}`}>{name}</To>,
                Chosen: ({ filter }) =>
                  filter?.map(({ key, op, values }) => `${key} ${OPS[op]} ${values.join(', ')}`).join(' and ') ??
                  'By hand',
                Devices: ({ devices }) => number(devices),
                Actions: (group) => <GroupActions group={group} />,
              }}
            />
          )}
        </Loaded>
      </Paper>
    </Page>
  );
}

function GroupActions({ group: { name, filter } }: { group: DeviceGroup }) {
  const params = { path: { group: name } };
  const save = (entered: Entered) =>
    ok(
      http.PATCH('/api/v1/groups/{group}', {
        params,
        body: { filter: filterOf(entered), add: entered.lines('add'), remove: entered.lines('remove') },
      }),
    );
  return (
    <Group gap="xs">
      <Action label="Edit" title={`Edit ${name}`} verb="Save" needs="operator" look="small" submit={save}>
        {filter ? (
          <FilterEditor initial={filter} />
        ) : (
          <>
            <Serials name="add" label="Serials to add" />
            <Serials name="remove" label="Serials to remove" />
          </>
        )}
      </Action>
      <Action
        label="Delete"
        title={`Delete ${name}`}
        needs="operator"
        look="small"
        submit={() => ok(http.DELETE('/api/v1/groups/{group}', { params }))}
      >
        Its devices stay.
      </Action>
    </Group>
  );
}

const Serials = (props: { name: string; label: string }) => (
  <Textarea {...props} description="One on each line." rows={4} />
);

function NewGroupFields() {
  const [kind, setKind] = useState('By filter');
  return (
    <>
      <TextInput name="name" label="Name" required data-autofocus />
      <SegmentedControl
        aria-label="How devices are chosen"
        data={['By filter', 'By hand']}
        value={kind}
        onChange={setKind}
      />
      {kind === 'By hand' ? (
        <Serials name="add" label="Serials" />
      ) : (
        <FilterEditor initial={[{ key: '', op: 'in', values: [] }]} />
      )}
    </>
  );
}

function FilterEditor({ initial }: { initial: Filter }) {
  const [rows, setRows] = useState(initial.map((condition) => ({ ...condition, values: condition.values.join(', ') })));
  const text = JSON.stringify(
    rows
      .map((row) => ({ ...row, values: listed(row.values) }))
      .filter(({ key, values }) => key.trim() && values.length > 0),
  );
  const [settled] = useDebouncedValue(text, 250);
  const count = api.useQuery(
    'post',
    '/api/v1/filter-count',
    { body: { filter: JSON.parse(settled) as Filter } },
    STEADY,
  );
  const change = (index: number, part: Partial<(typeof rows)[number]>) =>
    setRows(rows.map((row, at) => (at === index ? { ...row, ...part } : row)));
  return (
    <>
      <input type="hidden" name="filter" value={text} />
      {rows.map(({ key, op, values }, index) => (
        <Group key={index} align="flex-end" gap="xs">
          <TextInput
            flex="1 1 120px"
            label="Label or attribute"
            placeholder="site"
            required
            value={key}
            onChange={({ target }) => change(index, { key: target.value })}
          />
          <Choice
            label="Test"
            of={Object.values(OPS)}
            value={OPS[op]}
            onChange={({ target }) => change(index, { op: target.value === OPS.in ? 'in' : 'not-in' })}
          />
          <TextInput
            flex="1 1 120px"
            label="Values"
            placeholder="north, south"
            required
            value={values}
            onChange={({ target }) => change(index, { values: target.value })}
          />
          <Button variant="default" onClick={() => setRows(rows.filter((_, at) => at !== index))}>
            Remove
          </Button>
        </Group>
      ))}
      <Group justify="space-between">
        <Button variant="default" size="xs" onClick={() => setRows([...rows, { key: '', op: 'in', values: '' }])}>
          Add a condition
        </Button>
        <Text size="sm" fw={600} role="status">
          {count.data && `It takes ${counted(count.data.devices, 'device')} now.`}
        </Text>
      </Group>
      <Refusal error={count.error} />
    </>
  );
}
