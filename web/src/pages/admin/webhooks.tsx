import { Button, Paper, Text, TextInput } from '@mantine/core';
import { ALL, api, http, ok, type Schemas } from '../../api/client.ts';
import { Action, type Entered, Secret } from '../../parts/dialog.tsx';
import { List } from '../../parts/list.tsx';
import { Loaded, Refusal } from '../../parts/loaded.tsx';
import { Card, Empty, Page } from '../../parts/page.tsx';
import { State } from '../../parts/state.tsx';
import { when } from '../../parts/words.ts';

export function WebhooksPage() {
  const create = (entered: Entered) =>
    ok(http.POST('/api/v1/webhooks', { body: { url: entered.required('url'), events: entered.lines('events') } }));
  const actions = (
    <Action
      label="New webhook"
      verb="Create"
      needs="admin"
      look="main"
      submit={create}
      result={({ secret }) => (
        <>
          This is its signing secret. <Secret text={secret} />
        </>
      )}
    >
      <TextInput name="url" label="URL" type="url" required data-autofocus />
      <TextInput
        name="events"
        label="Events"
        description="Types such as rollout.reverting, or patterns such as device.*"
        defaultValue="rollout.*, device.*"
        required
      />
    </Action>
  );
  return (
    <Page
      title="Webhooks"
      about="Events go to your own systems, signed as Standard Webhooks lays down."
      actions={actions}
    >
      <Loaded query={api.useQuery('get', '/api/v1/webhooks', ALL)}>
        {({ items }) =>
          items.length === 0 ? (
            <Paper>
              <Empty>No webhook yet.</Empty>
            </Paper>
          ) : (
            items.map((webhook) => <Webhook key={webhook.id} webhook={webhook} />)
          )
        }
      </Loaded>
    </Page>
  );
}

function Webhook({ webhook: { id, url, events } }: { webhook: Schemas['Webhook'] }) {
  const params = { path: { id } };
  const test = api.useMutation('post', '/api/v1/webhooks/{id}/test');
  const actions = (
    <>
      <Button variant="default" size="compact-sm" onClick={() => test.mutate({ params })}>
        Send a test
      </Button>
      <Action
        label="Delete"
        needs="admin"
        look="small"
        submit={() => ok(http.DELETE('/api/v1/webhooks/{id}', { params }))}
      >
        What it has yet to deliver is dropped.
      </Action>
    </>
  );
  return (
    <Card title={url} actions={actions}>
      <Text size="sm" c="dimmed">
        {events.join(', ')}
      </Text>
      <Refusal error={test.error} />
      <Loaded
        query={api.useQuery('get', '/api/v1/webhooks/{id}/deliveries', { params: { ...params, query: { limit: 10 } } })}
      >
        {({ items }) => (
          <List
            label={`Deliveries to ${url}`}
            rows={items}
            empty="Nothing has been delivered yet."
            columns={{
              Time: ({ createdAt }) => when(createdAt),
              Event: ({ type }) => type,
              State: ({ state }) => <State of={state} />,
              Attempts: ({ attempts }) => attempts,
              Outcome: ({ outcome }) => outcome,
            }}
          />
        )}
      </Loaded>
    </Card>
  );
}
