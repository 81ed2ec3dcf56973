import { Grid, Stack, Switch } from '@mantine/core';
import { useParams } from 'react-router';
import { api, every, type Schemas, STEADY } from '../../api/client.ts';
import { Choice } from '../../parts/choices.tsx';
import { CountsBar, CountsInWords, MEMBER_STATES, type MemberState } from '../../parts/counts.tsx';
import { List, Pager, useView } from '../../parts/list.tsx';
import { Loaded } from '../../parts/loaded.tsx';
import { Card, Facts, Page, To } from '../../parts/page.tsx';
import { Protection } from '../../parts/protection.tsx';
import { Notice, State, toneOf } from '../../parts/state.tsx';
import { Timeline } from '../../parts/timeline.tsx';
import { dateTime, duration, number, spoken } from '../../parts/words.ts';
import { Controls } from './controls.tsx';
import { HistoryChart, useHistory } from './history-chart.tsx';
import { policyFacts } from './policy-facts.ts';
import { RolloutState } from './rollouts.tsx';
import { SymptomCharts } from './symptom-chart.tsx';
import { VerdictCard } from './verdict.tsx';

type Rollout = Schemas['Rollout'];

export default function RolloutPage() {
  const { id = '' } = useParams();
  const query = api.useQuery(
    'get',
    '/api/v1/rollouts/{id}',
    { params: { path: { id } } },
    { refetchInterval: every(1000) },
  );
  const { data: rollout } = query;
  return (
    <Page
      title={rollout ? `${rollout.model} ${rollout.release}` : 'Rollout'}
      badge={rollout && <RolloutState of={rollout} />}
      about={
        rollout &&
        `Rollout ${rollout.number}, to ${rollout.group ? `group ${rollout.group}` : 'every device'}, from ${dateTime(rollout.startAt)}, by ${rollout.startedBy}`
      }
      actions={rollout && <Controls rollout={rollout} />}
    >
      <Loaded query={query}>
        {(data) => (
          <>
            <Standing rollout={data} />
            {data.steps.length > 0 && <Steps rollout={data} />}
            <Symptoms id={id} />
            <Grid align="stretch">
              <Grid.Col span={{ base: 12, lg: 7 }} display="grid">
                <HistoryChart id={id} />
              </Grid.Col>
              <Grid.Col span={{ base: 12, lg: 5 }} display="grid">
                <VerdictCard verdict={data.verdict} />
              </Grid.Col>
              <Grid.Col span={{ base: 12, lg: 7 }} display="grid">
                <Waves rollout={data} />
              </Grid.Col>
              <Grid.Col span={{ base: 12, lg: 5 }} display="grid">
                <Failures rollout={data} />
              </Grid.Col>
            </Grid>
            <Events id={id} />
            <Members id={id} />
            <Policy rollout={data} />
            <Card title="Protection against bad firmware">
              <Protection of={data.protection} />
            </Card>
          </>
        )}
      </Loaded>
    </Page>
  );
}

function Standing({ rollout: { id, state, alarm, reason, failures, supersededBy } }: { rollout: Rollout }) {
  // After a revert, the reason repeats the alarm's first sentences before it adds its own.
  const more = reason
    .split(/(?<=\.) /)
    .filter((sentence) => !alarm?.includes(sentence))
    .join(' ');
  const link = <To to={`/rollouts/${id}/explanation`}>See what went wrong</To>;
  return (
    <>
      {alarm && (
        <Notice tone="bad">
          {alarm} {link}
        </Notice>
      )}
      {more && (
        <Notice tone={toneOf(state)}>
          {more} {supersededBy && <To to={`/rollouts/${supersededBy}`}>Open that rollout</To>}{' '}
          {!alarm && failures.length > 0 && link}
        </Notice>
      )}
    </>
  );
}

const Symptoms = ({ id }: { id: string }) => <SymptomCharts of={useHistory(id).data?.charts ?? []} />;

const Steps = ({ rollout }: { rollout: Rollout }) => (
  <Card title="Steps">
    <List
      label="Steps"
      narrow
      rows={rollout.steps}
      empty=""
      columns={{
        Release: ({ id, release }) => (id === rollout.id ? release : <To to={`/rollouts/${id}`}>{release}</To>),
        State: ({ state }) => <State of={state} />,
      }}
    />
  </Card>
);

function Waves({ rollout: { waves, state } }: { rollout: Rollout }) {
  const ended = ['reverting', 'reverted', 'cancelled'].includes(state);
  return (
    <Card title="Waves">
      <List
        label="Waves"
        rows={waves}
        empty=""
        columns={{
          Wave: (wave) => wave.number,
          'Up to': ({ size }) => number(size),
          Status: ({ passed, openedAt }) => (
            <State of={passed ? 'passed' : !openedAt ? 'not-opened' : ended ? 'stopped' : 'open'} />
          ),
          Devices: ({ counts, openedAt }) =>
            openedAt && (
              <Stack gap={6}>
                <CountsBar counts={counts} />
                <CountsInWords counts={counts} />
              </Stack>
            ),
        }}
      />
    </Card>
  );
}

const Failures = ({ rollout }: { rollout: Rollout }) => (
  <Card title="Failures by cause">
    <List
      label="Failures"
      rows={rollout.failures}
      empty="No device has failed."
      columns={{
        Devices: ({ devices }) => number(devices),
        Cause: ({ cause }) => <State of="failed">{spoken(cause)}</State>,
        Detail: ({ reason }) => <span className="wraps">{reason}</span>,
      }}
    />
  </Card>
);

function Events({ id }: { id: string }) {
  const view = useView();
  const devices = view.get('deviceEvents');
  const events = api.useQuery(
    'get',
    '/api/v1/rollouts/{id}/events',
    { params: { path: { id }, query: { devices, limit: 20, cursor: view.get('events') } } },
    STEADY,
  );
  const toggle = (
    <Switch
      label="Include devices"
      checked={Boolean(devices)}
      onChange={({ target }) => view.set('deviceEvents', target.checked ? 'true' : null, 'events')}
    />
  );
  return (
    <Card title="Timeline" actions={toggle}>
      <Loaded query={events}>
        {({ items, nextCursor }) => (
          <>
            <Timeline label="Timeline" events={items} withDevices={Boolean(devices)} />
            <Pager next={nextCursor} name="events" />
          </>
        )}
      </Loaded>
    </Card>
  );
}

function Members({ id }: { id: string }) {
  const view = useView();
  const state = view.get('state') as MemberState | undefined;
  const members = api.useQuery(
    'get',
    '/api/v1/rollouts/{id}/devices',
    { params: { path: { id }, query: { state, sort: 'trouble', limit: 10, cursor: view.get('cursor') } } },
    STEADY,
  );
  const filter = (
    <Choice
      aria-label="State"
      size="xs"
      none="Every state"
      of={MEMBER_STATES}
      value={state ?? ''}
      onChange={({ target }) => view.set('state', target.value)}
    />
  );
  return (
    <Card title="Devices" actions={filter}>
      <Loaded query={members}>
        {({ items, nextCursor }) => (
          <>
            <List
              label="Devices"
              rows={items}
              empty="No device is in that state."
              columns={{
                Serial: ({ deviceId, serial }) => <To to={`/devices/${deviceId}`}>{serial}</To>,
                Wave: ({ wave }) => wave,
                State: (member) => (
                  <>
                    <State of={member.state} />
                    {member.overdue && ' overdue'}
                  </>
                ),
                Attempts: ({ attempts }) => attempts,
                Why: ({ reason, trouble }) => reason || trouble,
              }}
            />
            <Pager next={nextCursor} />
          </>
        )}
      </Loaded>
    </Card>
  );
}

const Policy = ({ rollout: { id, policy, policyName, fallback, watchUntil } }: { rollout: Rollout }) => (
  <Card title="Policy">
    <Facts
      of={{
        'Started from': policyName,
        ...policyFacts(policy),
        Watch: duration(policy.watchSeconds) + (watchUntil ? `, until ${dateTime(watchUntil)}` : ''),
        Fallback: fallback,
        Id: id,
      }}
    />
  </Card>
);
