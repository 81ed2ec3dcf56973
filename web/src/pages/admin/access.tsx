import { Code, Switch, TextInput } from '@mantine/core';
import { ALL, api, http, ok } from '../../api/client.ts';
import { type Role, useIdentity } from '../../api/identity.ts';
import { Choice } from '../../parts/choices.tsx';
import { Action, type Entered, inDays, Secret } from '../../parts/dialog.tsx';
import { List } from '../../parts/list.tsx';
import { Loaded, Refusal } from '../../parts/loaded.tsx';
import { Card, Page } from '../../parts/page.tsx';
import { State } from '../../parts/state.tsx';
import { TokenState } from '../../parts/token-state.tsx';
import { date, number, spoken } from '../../parts/words.ts';

const ROLES: Role[] = ['viewer', 'release-manager', 'operator', 'admin'];

export function AccessPage() {
  const { tenant } = useIdentity();
  const rule = api.useMutation('patch', '/api/v1/tenant');
  return (
    <Page
      title="Access"
      about="Viewers read. Release managers upload. Operators roll out and tend devices. Admins do all of it."
    >
      <Tokens />
      <Card title="Approvals">
        <Switch
          label="Whoever started a rollout cannot approve it"
          checked={tenant.secondPerson}
          onChange={({ target }) => rule.mutate({ body: { secondPerson: target.checked } })}
        />
        <Refusal error={rule.error} />
      </Card>
      {tenant.name === 'default' && (
        <>
          <Tenants />
          <ServerKeys />
        </>
      )}
    </Page>
  );
}

function Tokens() {
  const create = (entered: Entered) =>
    ok(
      http.POST('/api/v1/tokens', {
        body: {
          name: entered.required('name'),
          role: entered.required('role') as Role,
          expiresAt: inDays(entered.number('days')),
        },
      }),
    );
  const actions = (
    <Action
      label="New token"
      verb="Create"
      needs="admin"
      look="small"
      submit={create}
      result={({ token }) => <Secret text={token} />}
    >
      <TextInput name="name" label="Name" required data-autofocus />
      <Choice name="role" label="Role" of={ROLES} />
      <TextInput name="days" label="Expires after, in days" type="number" min={1} />
    </Action>
  );
  return (
    <Card title="API tokens" actions={actions}>
      <Loaded query={api.useQuery('get', '/api/v1/tokens', ALL)}>
        {({ items }) => (
          <List
            label="API tokens"
            rows={items}
            empty="No token."
            columns={{
              Name: ({ name }) => name,
              Role: ({ role }) => spoken(role),
              State: (token) => <TokenState of={token} />,
              Expires: ({ expiresAt }) => (expiresAt ? date(expiresAt) : 'Never'),
              Actions: ({ id, name, revokedAt }) =>
                !revokedAt && (
                  <Action
                    label="Revoke"
                    title={`Revoke ${name}`}
                    needs="admin"
                    look="small"
                    submit={() => ok(http.DELETE('/api/v1/tokens/{token}', { params: { path: { token: id } } }))}
                  >
                    It stops working at once, and so do its sessions.
                  </Action>
                ),
            }}
          />
        )}
      </Loaded>
    </Card>
  );
}

function Tenants() {
  const actions = (
    <Action
      label="New tenant"
      verb="Create"
      needs="admin"
      look="small"
      submit={(entered) => ok(http.POST('/api/v1/tenants', { body: { name: entered.required('name') } }))}
      result={({ token }) => (
        <>
          This is its admin token. <Secret text={token} />
        </>
      )}
    >
      <TextInput name="name" label="Name" required data-autofocus />
    </Action>
  );
  return (
    <Card title="Tenants" actions={actions}>
      <Loaded query={api.useQuery('get', '/api/v1/tenants', ALL)}>
        {({ items }) => (
          <List
            label="Tenants"
            rows={items}
            empty=""
            columns={{ Name: ({ name }) => name, Created: ({ createdAt }) => date(createdAt) }}
          />
        )}
      </Loaded>
    </Card>
  );
}

function ServerKeys() {
  const actions = (
    <Action label="Rotate" needs="admin" look="small" submit={() => ok(http.POST('/api/v1/server-keys'))}>
      Devices learn the new key at their next check-in. The old one goes on signing for those that have not.
    </Action>
  );
  return (
    <Card title="Keys that sign orders" actions={actions}>
      <Loaded query={api.useQuery('get', '/api/v1/server-keys', {}, { refetchInterval: 10_000 })}>
        {({ keys }) => (
          <List
            label="Server keys"
            rows={keys}
            empty=""
            columns={{
              Key: ({ id }) => <Code>{id}</Code>,
              Created: ({ createdAt }) => date(createdAt),
              'Devices with none newer': ({ devices }) => number(devices),
              State: ({ id, newest }) =>
                newest ? (
                  <State of="active">newest</State>
                ) : (
                  <Action
                    label="Retire"
                    needs="admin"
                    look="small"
                    submit={() => ok(http.DELETE('/api/v1/server-keys/{id}', { params: { path: { id } } }))}
                  >
                    The key is destroyed. That is refused while a device holds no newer one.
                  </Action>
                ),
            }}
          />
        )}
      </Loaded>
    </Card>
  );
}
