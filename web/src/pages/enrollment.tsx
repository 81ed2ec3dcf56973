import { Checkbox, Paper, SimpleGrid, TextInput } from '@mantine/core';
import { ALL, api, BASE_URL, http, ok, type Schemas } from '../api/client.ts';
import { useIdentity } from '../api/identity.ts';
import { ModelChoice } from '../parts/choices.tsx';
import { Action, Copyable, type Entered, inDays } from '../parts/dialog.tsx';
import { List } from '../parts/list.tsx';
import { Loaded } from '../parts/loaded.tsx';
import { Page } from '../parts/page.tsx';
import { TokenState } from '../parts/token-state.tsx';
import { date, number } from '../parts/words.ts';

const quoted = (text: string) => `'${text.replaceAll("'", `'\\''`)}'`;

function create(entered: Entered) {
  const limits = {
    maxUses: entered.number('maxUses'),
    expiresAt: inDays(entered.number('days')),
    requireApproval: entered.checked('requireApproval'),
  };
  return ok(
    http.POST('/api/v1/enrollment-tokens', {
      body: { model: entered.required('model'), name: entered.text('name'), ...limits },
    }),
  );
}

export function EnrollmentPage() {
  const tokens = api.useQuery('get', '/api/v1/enrollment-tokens', ALL);
  const actions = (
    <Action
      label="New enrollment token"
      verb="Create"
      needs="operator"
      look="main"
      submit={create}
      result={(made) => <SetUp made={made} />}
    >
      <SimpleGrid cols={{ base: 1, xs: 2 }}>
        <ModelChoice name="model" required data-autofocus />
        <TextInput name="name" label="Name" placeholder="Factory line 2" />
        <TextInput name="maxUses" label="Devices at most" type="number" min={1} />
        <TextInput name="days" label="Expires after, in days" type="number" min={1} />
      </SimpleGrid>
      <Checkbox name="requireApproval" label="New devices wait for approval" />
    </Action>
  );
  return (
    <Page
      title="Enrollment"
      about="A token lets devices join a model. Each then signs in with a key of its own."
      actions={actions}
    >
      <Paper p="md">
        <Loaded query={tokens}>
          {({ items }) => (
            <List
              label="Enrollment tokens"
              rows={items}
              empty="No token yet. Make one to get the line that sets up a board."
              columns={{
                Name: ({ name }) => name,
                Model: ({ model }) => model,
                State: (token) => <TokenState of={token} />,
                Devices: ({ uses, maxUses, requireApproval }) =>
                  number(uses) + (maxUses ? ` of ${number(maxUses)}` : '') + (requireApproval ? ', by approval' : ''),
                Expires: ({ expiresAt }) => (expiresAt ? date(expiresAt) : 'Never'),
                Actions: ({ id, revokedAt }) =>
                  !revokedAt && (
                    <Action
                      label="Revoke"
                      needs="operator"
                      look="small"
                      submit={() => ok(http.DELETE('/api/v1/enrollment-tokens/{id}', { params: { path: { id } } }))}
                    >
                      No more devices can enroll with it. Those that have, stay.
                    </Action>
                  ),
              }}
            />
          )}
        </Loaded>
      </Paper>
    </Page>
  );
}

function SetUp({ made: { token, model } }: { made: Schemas['EnrollmentToken'] & { token: string } }) {
  const url = useIdentity().publicUrl ?? BASE_URL;
  return (
    <>
      On a board that has the agent installed, run this. The token is shown only this once.
      <Copyable
        text={`printf '%s\\n' ${quoted(`URL=${url}`)} ${quoted(`ENROLLMENT_TOKEN=${token}`)} >>/etc/twinbank/agent.conf && twinbank-agent doctor`}
      />
      With no board at hand, set TWINBANK_TOKEN to your API token and simulate twenty.
      <Copyable
        text={`npx twinbank simulate --url ${quoted(url)} --model ${quoted(model)} --enrollment-token ${token}`}
      />
    </>
  );
}
