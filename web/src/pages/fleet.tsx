import { Group, Paper, Progress, SimpleGrid, Text } from '@mantine/core';
import { api, every, type Schemas } from '../api/client.ts';
import { Loaded } from '../parts/loaded.tsx';
import { Card, Empty, Page, To } from '../parts/page.tsx';
import { State, Warnings } from '../parts/state.tsx';
import { counted, number, query } from '../parts/words.ts';
import { BadNews } from './bad-news.tsx';
import { NewRolloutButton, RolloutList } from './rollout/rollouts.tsx';

type Fleet = Schemas['Fleet'];

export function FleetPage() {
  const fleet = api.useQuery('get', '/api/v1/fleet', {}, { refetchInterval: every(4000) });
  const live = api.useQuery('get', '/api/v1/rollouts', { params: { query: { live: 'true' } } });
  const latest = api.useQuery('get', '/api/v1/rollouts', { params: { query: { limit: 5 } } });
  const told = new Set(fleet.data?.alarms.map(({ id }) => id));
  const ended =
    latest.data?.items.filter(
      ({ id, state }) => ['completed', 'reverted', 'cancelled'].includes(state) && !told.has(id),
    ) ?? [];
  return (
    <Page
      title="Fleet"
      about={fleet.data && `${counted(fleet.data.devices, 'device')} of ${counted(fleet.data.models.length, 'model')}`}
      actions={<NewRolloutButton />}
    >
      <Loaded query={fleet}>
        {(data) => (
          <>
            {latest.data?.items.length === 0 && <FirstSteps fleet={data} />}
            <BadNews fleet={data} />
            <Warnings
              of={data.models.flatMap(({ name, warnings }) => warnings.map((warning) => `${name}: ${warning}`))}
            />
            {latest.data?.items.length !== 0 && (
              <Card title="Rollouts in progress">
                <Loaded query={live}>
                  {({ items }) => (
                    <RolloutList label="Rollouts in progress" rollouts={items} empty="None at the moment." />
                  )}
                </Loaded>
              </Card>
            )}
            <SimpleGrid cols={{ base: 1, md: Math.min(data.models.length, 2) || 1 }}>
              {data.models.map((model) => (
                <Versions key={model.name} model={model} />
              ))}
            </SimpleGrid>
            {ended.length > 0 && (
              <Card title="Recently ended">
                <RolloutList label="Recently ended" rollouts={ended} empty="" />
              </Card>
            )}
          </>
        )}
      </Loaded>
    </Page>
  );
}

const Versions = ({ model: { name, devices, releases } }: { model: Fleet['models'][number] }) => (
  <Card
    title={`Versions of ${name}`}
    actions={
      <Text size="sm">
        <To to={`/devices?${query({ model: name })}`}>{counted(devices, 'device')}</To>
      </Text>
    }
  >
    {releases.length === 0 && <Empty>No device of this model has enrolled yet.</Empty>}
    {releases.map(({ version, blocked, devices: count }) => (
      <Group key={version} wrap="nowrap" fz="sm">
        <Text w={120} size="sm" truncate>
          {version === null ? (
            'Not a known release'
          ) : (
            <To to={`/devices?${query({ model: name, release: version })}`}>{version}</To>
          )}
          {blocked && ', blocked'}
        </Text>
        <Progress
          flex={1}
          size={12}
          value={(100 * count) / devices}
          color={version === null ? 'gray.5' : blocked ? 'red.7' : 'indigo.6'}
          aria-label={`Share of ${version ?? 'unknown firmware'}`}
        />
        <Text w={64} ta="right" size="sm">
          {number(count)}
        </Text>
      </Group>
    ))}
  </Card>
);

function FirstSteps({ fleet }: { fleet: Fleet }) {
  const releases = api.useQuery('get', '/api/v1/releases', { params: { query: { limit: 1 } } });
  const steps = [
    {
      label: 'Add a model',
      to: '/models',
      about: 'A board type: its banks, its images, and who may sign for it.',
      done: fleet.models.length > 0,
    },
    {
      label: 'Enroll a device',
      to: '/enrollment',
      about: 'Run the agent on a board, or simulate a few.',
      done: fleet.devices > 0,
    },
    {
      label: 'Upload a release',
      to: '/releases',
      about: 'One signed capsule for each image.',
      done: Boolean(releases.data?.items.length),
    },
    {
      label: 'Roll it out',
      to: '/rollouts/new',
      about: 'Five devices first, and back by itself if it is bad.',
      done: false,
    },
  ];
  const next = steps.findIndex(({ done }) => !done);
  return (
    <Card title="Four steps to your first rollout">
      <SimpleGrid cols={{ base: 1, sm: 2, lg: 4 }}>
        {steps.map(({ label, to, about, done }, index) => (
          <Paper key={label} p="md" className="bank" data-active={index === next}>
            <State of={done ? 'completed' : index === next ? 'open' : 'pending'}>
              {done ? 'done' : index === next ? 'next' : 'later'}
            </State>
            <Text mt="xs">
              <To to={to}>
                {index + 1}. {label}
              </To>
            </Text>
            <Text size="sm" c="dimmed">
              {about}
            </Text>
          </Paper>
        ))}
      </SimpleGrid>
    </Card>
  );
}
