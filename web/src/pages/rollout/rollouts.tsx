import { Button, Paper, Stack, Text } from '@mantine/core';
import { Link } from 'react-router';
import { api, type Schemas, STEADY } from '../../api/client.ts';
import { useMay } from '../../api/identity.ts';
import { CountsBar, CountsInWords } from '../../parts/counts.tsx';
import { List, Pager, useView } from '../../parts/list.tsx';
import { Loaded } from '../../parts/loaded.tsx';
import { Page, To } from '../../parts/page.tsx';
import { State } from '../../parts/state.tsx';
import { when } from '../../parts/words.ts';

export const NewRolloutButton = ({ search = '' }: { search?: string }) =>
  useMay('operator') && (
    <Button component={Link} to={`/rollouts/new?${search}`}>
      New rollout
    </Button>
  );

export function RolloutsPage() {
  const rollouts = api.useQuery(
    'get',
    '/api/v1/rollouts',
    { params: { query: { limit: 25, cursor: useView().get('cursor') } } },
    STEADY,
  );
  return (
    <Page title="Rollouts" actions={<NewRolloutButton />}>
      <Paper p="md">
        <Loaded query={rollouts}>
          {({ items, nextCursor }) => (
            <>
              <RolloutList
                label="Rollouts"
                rollouts={items}
                empty="No rollout yet. Upload a release, then start one."
              />
              <Pager next={nextCursor} />
            </>
          )}
        </Loaded>
      </Paper>
    </Page>
  );
}

export const RolloutState = ({
  of: { state, settled, needAPerson, supersededBy },
}: {
  of: Schemas['RolloutSummary'];
}) =>
  state === 'completed' && needAPerson > 0 ? (
    <State of="failed">completed, in part</State>
  ) : state === 'cancelled' && supersededBy ? (
    <State of={state}>superseded</State>
  ) : (
    <State of={state}>{state === 'completed' && !settled ? 'completed, in watch' : undefined}</State>
  );

export const RolloutList = ({
  label,
  rollouts,
  empty,
}: {
  label: string;
  rollouts: Schemas['RolloutSummary'][];
  empty: string;
}) => (
  <List
    label={label}
    rows={rollouts}
    empty={empty}
    note={({ alarm }) =>
      alarm && (
        <span data-tone="bad" className="toned wraps">
          {alarm}
        </span>
      )
    }
    columns={{
      Rollout: ({ id, number, model, release }) => (
        <>
          <To to={`/rollouts/${id}`}>
            {model} {release}
          </To>{' '}
          <Text span size="sm" c="dimmed">
            #{number}
          </Text>
        </>
      ),
      To: ({ group }) => group ?? 'Every device',
      State: (rollout) => <RolloutState of={rollout} />,
      Devices: ({ counts }) => (
        <Stack gap={6}>
          <CountsBar counts={counts} />
          <CountsInWords counts={counts} />
        </Stack>
      ),
      Started: ({ startAt, startedBy }) => `${when(startAt)} by ${startedBy}`,
    }}
  />
);
