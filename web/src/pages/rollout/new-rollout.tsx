import { Button, Checkbox, SimpleGrid, Text, TextInput } from '@mantine/core';
import { useDebouncedValue } from '@mantine/hooks';
import { useState } from 'react';
import { useNavigate } from 'react-router';
import { api, every, type Schemas, STEADY } from '../../api/client.ts';
import {
  Choice,
  FallbackChoice,
  GroupChoice,
  ModelChoice,
  PolicyChoice,
  useModels,
  usePolicies,
  useReleases,
} from '../../parts/choices.tsx';
import { Entered } from '../../parts/dialog.tsx';
import { List, useView } from '../../parts/list.tsx';
import { Loaded, Refusal } from '../../parts/loaded.tsx';
import { Card, Empty, Page, To } from '../../parts/page.tsx';
import { Protection } from '../../parts/protection.tsx';
import { Notice, Warnings } from '../../parts/state.tsx';
import { counted, number } from '../../parts/words.ts';
import { PolicyFields } from './policy-fields.tsx';
import { policyOf, type RolloutRequest } from './policy-form.ts';

type Terms = Omit<RolloutRequest, 'model' | 'release'>;

function termsOf(form: HTMLFormElement): Terms {
  const entered = new Entered(new FormData(form));
  const startAt = entered.text('startAt');
  return {
    group: entered.text('group'),
    fallback: entered.text('fallback'),
    startAt: startAt && new Date(startAt).toISOString(),
    policyName: entered.text('policyName'),
    supersede: entered.checked('supersede') || undefined,
    policy: policyOf(entered),
  };
}

export function NewRolloutPage() {
  const [view, navigate, models] = [useView(), useNavigate(), useModels()];
  const model = view.get('model') ?? models.data?.items[0]?.name;
  const releases = useReleases(model);
  const versions = releases.data?.items.map(({ version }) => version) ?? [];
  const release = versions.find((version) => version === view.get('release')) ?? versions[0];
  const [terms, setTerms] = useState<Terms>({});
  const modelPolicy = models.data?.items.find(({ name }) => name === model)?.defaultPolicy ?? 'standard';
  const base = usePolicies().data?.items.find(({ name }) => name === (terms.policyName ?? modelPolicy));
  const [settled] = useDebouncedValue(terms, 300);
  const body = { ...settled, model: model ?? '', release: release ?? '' };
  const preflight = api.useQuery(
    'post',
    '/api/v1/preflight',
    { body },
    { ...STEADY, enabled: release !== undefined, refetchInterval: every(5000) },
  );
  const start = api.useMutation('post', '/api/v1/rollouts', { onSuccess: ({ id }) => navigate(`/rollouts/${id}`) });
  // What starts is what the preflight was shown for.
  const ready = preflight.isSuccess && !preflight.isPlaceholderData && !preflight.data.refusal && terms === settled;
  const nothingToOffer = models.data?.items.length === 0 || releases.data?.items.length === 0;
  return (
    <Page title="New rollout" about="The defaults suit most fleets: five canaries, then waves that grow fourfold.">
      <form
        onChange={({ currentTarget }) => setTerms(termsOf(currentTarget))}
        onSubmit={(event) => {
          event.preventDefault();
          start.mutate({ body });
        }}
      >
        <SimpleGrid cols={{ base: 1, md: 2 }} style={{ alignItems: 'start' }}>
          <Card title="What goes where">
            <SimpleGrid cols={{ base: 1, xs: 2 }}>
              <ModelChoice value={model ?? ''} onChange={({ target }) => view.set('model', target.value)} />
              <Choice
                label="Release"
                of={versions}
                value={release ?? ''}
                onChange={({ target }) => view.set('release', target.value)}
              />
            </SimpleGrid>
            <GroupChoice name="group" none="Every device of the model" />
            <FallbackChoice name="fallback" model={model} except={release} />
            <Checkbox
              name="supersede"
              label="Take devices over from rollouts in progress"
              description="Each ends its trial first. A rollout that loses all its devices is cancelled."
            />
            <PolicyChoice
              name="policyName"
              description="The fields below go on top of it."
              none={`The model's default: ${modelPolicy}`}
            />
            <PolicyFields
              base={base?.policy}
              timing={<TextInput name="startAt" label="Start at" type="datetime-local" />}
            />
          </Card>
          <Card title="Preflight">
            {nothingToOffer ? (
              <Empty>
                There is no release to roll out.
                <br />
                <To to="/releases">Upload one</To>
              </Empty>
            ) : (
              <Loaded query={preflight}>{(data) => <Preflight of={data} />}</Loaded>
            )}
            <Refusal error={start.error} />
            <Button type="submit" disabled={!ready} loading={start.isPending}>
              Start rollout
            </Button>
          </Card>
        </SimpleGrid>
      </form>
    </Page>
  );
}

function Preflight({
  of: { devices, offline, waves, steps, cannotTake, noWayBack, warnings, overlaps, refusal, protection },
}: {
  of: Schemas['Preflight'];
}) {
  const named = ({ devices: count, serials, reason }: Schemas['Preflight']['cannotTake'][number]) =>
    `${counted(count, 'device')} (${serials.slice(0, 3).join(', ')}${count > 3 ? ', …' : ''}): ${reason}`;
  return (
    <>
      {refusal && <Notice tone="bad">{refusal}</Notice>}
      <Text size="sm">
        {counted(devices, 'device')} can take the release.
        {offline > 0 && ` ${number(offline)} of them are offline, and follow when they report.`}
      </Text>
      {overlaps.map((overlap) => (
        <Notice key={overlap.id} tone="warn">
          <To to={`/rollouts/${overlap.id}`}>
            Rollout {overlap.number} of {overlap.release}
          </To>{' '}
          has {number(overlap.devices)} of these devices.
        </Notice>
      ))}
      {steps.length > 0 && (
        <List
          label="Steps"
          rows={steps}
          empty=""
          columns={{
            Step: ({ release }) => release,
            Devices: (step) => number(step.devices),
            Waves: (step) => step.waves.map(number).join(', ') || 'When a device needs it',
          }}
        />
      )}
      {devices > 0 && (
        <List
          label="Waves"
          narrow
          rows={waves}
          empty=""
          columns={{
            Wave: (wave) => `${wave.number}${wave.approval ? ', after approval' : ''}`,
            Devices: (wave) => number(wave.devices),
            'In all': ({ size }) => number(size),
          }}
        />
      )}
      {cannotTake.map((kind) => (
        <Notice key={kind.reason} tone="waiting">
          Left out: {named(kind)}
        </Notice>
      ))}
      <Warnings of={[...noWayBack.map((kind) => `No way back for ${named(kind)}`), ...warnings]} />
      {devices > 0 && noWayBack.length === 0 && <Notice tone="good">Every device has a way back.</Notice>}
      <Protection of={protection} />
    </>
  );
}
