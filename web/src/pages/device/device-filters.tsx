import { Grid, SimpleGrid, TextInput } from '@mantine/core';
import { useDebouncedCallback } from '@mantine/hooks';
import { useState } from 'react';
import type { paths } from '../../api/generated.d.ts';
import { Choice, GroupChoice, ModelChoice, useReleases } from '../../parts/choices.tsx';
import { useView } from '../../parts/list.tsx';

export type DeviceQuery = NonNullable<paths['/api/v1/devices']['get']['parameters']['query']>;

const FILTERS = [
  'search',
  'model',
  'group',
  'release',
  'state',
  'attention',
  'need',
  'firmware',
  'status',
  'key',
  'where',
] as const;
export type DeviceFilter = Pick<DeviceQuery, (typeof FILTERS)[number]>;

const STATES = [
  'accepted',
  'staged',
  'in-trial',
  'reverted',
  'fell-back',
  'expired',
  'unchanged',
  'batch-failed',
  'stuck',
  'metadata-damaged',
  'wrong-model',
  'silent',
  'new',
] satisfies DeviceQuery['state'][];

/** The filter that the page's URL holds, without the fields that are empty. */
export function useDeviceFilter(): DeviceFilter {
  const view = useView();
  return Object.fromEntries(FILTERS.filter((name) => view.get(name)).map((name) => [name, view.get(name)]));
}

export function DeviceFilters() {
  const [view, filter] = [useView(), useDeviceFilter()];
  const search = useDebouncedCallback((text: string) => view.set('search', text.trim()), 250);
  const versions = useReleases(filter.model).data?.items.map(({ version }) => version) ?? [];
  const bound = (name: string) => ({
    none: 'Any',
    value: view.get(name) ?? '',
    onChange: ({ target }: { target: HTMLSelectElement }) => view.set(name, target.value),
  });
  return (
    <>
      <Grid>
        <Grid.Col span={{ base: 12, sm: 4 }}>
          <TextInput
            label="Serial"
            type="search"
            placeholder="Search"
            defaultValue={filter.search}
            onChange={({ target }) => search(target.value)}
          />
        </Grid.Col>
        <Grid.Col span={{ base: 12, sm: 8 }}>
          <Where applied={filter.where ?? ''} apply={(text) => view.set('where', text)} />
        </Grid.Col>
      </Grid>
      <SimpleGrid cols={{ base: 2, xs: 3, sm: 4, lg: 8 }} spacing="xs">
        <ModelChoice {...bound('model')} />
        <GroupChoice {...bound('group')} />
        <Choice
          label="Release"
          of={[...new Set(filter.release ? [...versions, filter.release] : versions)]}
          {...bound('release')}
          disabled={!filter.model && !filter.release}
        />
        <Choice label="State" of={STATES} {...bound('state')} />
        <Choice
          label="Needs a person"
          of={['any', 'stuck', 'stranded', 'quarantined', 'damaged', 'cloned', 'silent', 'pending']}
          {...bound('need')}
          none="Whether or not"
        />
        {filter.attention && <Choice label="Marked as" of={[filter.attention]} {...bound('attention')} />}
        <Choice label="Firmware" of={['blocked']} {...bound('firmware')} />
        <Choice label="Status" of={['active', 'pending', 'revoked']} {...bound('status')} />
        <Choice label="Key" of={['claimable', 'reserved', 'offered']} {...bound('key')} />
      </SimpleGrid>
    </>
  );
}

/** Half a condition is an error, so the text applies only on Enter, or when the field is left. */
function Where({ applied, apply }: { applied: string; apply: (text: string) => void }) {
  const [draft, setDraft] = useState<string | null>(null);
  const finish = () => {
    if (draft !== null && draft.trim() !== applied) apply(draft.trim());
    setDraft(null);
  };
  return (
    <TextInput
      label="Labels and attributes"
      placeholder="site=north,south; hardwareRevision!=A"
      enterKeyHint="search"
      autoCapitalize="none"
      value={draft ?? applied}
      onChange={({ target }) => setDraft(target.value)}
      onBlur={finish}
      onKeyDown={({ key }) => key === 'Enter' && finish()}
    />
  );
}
