import { Checkbox } from '@mantine/core';
import { useState } from 'react';
import { api, http, ok, type Schemas } from '../../api/client.ts';
import { Action } from '../../parts/dialog.tsx';
import { Notice } from '../../parts/state.tsx';
import { Reason, WaysBack } from '../../parts/ways-back.tsx';
import { ChangeAction } from './change.tsx';

type Rollout = Schemas['Rollout'];

const UNDER_WAY: Rollout['state'][] = ['scheduled', 'running', 'paused', 'awaiting-approval'];

const VERBS = [
  { verb: 'approve', label: 'Approve', in: ['awaiting-approval'], effect: 'The rollout goes on.' },
  {
    verb: 'resume',
    label: 'Resume',
    in: ['paused'],
    effect: 'The rollout goes on. If the verdict on this wave is inconclusive, you overrule it.',
  },
  {
    verb: 'pause',
    label: 'Pause',
    in: ['scheduled', 'running', 'awaiting-approval'],
    effect: 'No device is offered the release or accepts it. Devices that fail still go back.',
  },
  {
    verb: 'cancel',
    label: 'Cancel rollout',
    in: UNDER_WAY,
    effect: 'Devices that have accepted the release keep it. Trials are reverted.',
  },
] as const;

export function Controls({ rollout }: { rollout: Rollout }) {
  const { id, state, counts } = rollout;
  const params = { path: { id } };
  const goneBack = state === 'reverting' || state === 'reverted';
  return (
    <>
      {VERBS.filter((verb) => verb.in.some((allowed) => allowed === state)).map(({ verb, label, effect }) => (
        <Action
          key={verb}
          label={label}
          needs="operator"
          look={verb === 'approve' || verb === 'resume' ? 'main' : 'plain'}
          submit={(entered) =>
            ok(http.POST(`/api/v1/rollouts/{id}/${verb}`, { params, body: { reason: entered.text('reason') } }))
          }
        >
          {rollout.hold && <Notice tone="warn">{rollout.reason}</Notice>}
          {effect}
          <Reason />
        </Action>
      ))}
      {UNDER_WAY.includes(state) && <ChangeAction rollout={rollout} />}
      {(!goneBack || Boolean(counts.stranded)) && (
        <Action
          label={goneBack ? 'Name a fallback' : 'Revert'}
          title={`Take this rollout's devices back from ${rollout.release}`}
          verb="Take them back"
          needs="operator"
          look="danger"
          submit={(entered) =>
            ok(
              http.POST('/api/v1/rollouts/{id}/revert', {
                params,
                body: {
                  reason: entered.text('reason'),
                  fallback: entered.text('fallback'),
                  block: entered.checked('block'),
                },
              }),
            )
          }
        >
          <RevertFields rollout={rollout} isNew={!goneBack} />
          <Reason />
        </Action>
      )}
    </>
  );
}

function RevertFields({ rollout: { id, model, release }, isNew }: { rollout: Rollout; isNew: boolean }) {
  const [fallback, setFallback] = useState('');
  const paths = api.useQuery('get', '/api/v1/rollouts/{id}/revert', {
    params: { path: { id }, query: { fallback: fallback || undefined } },
  });
  return (
    <>
      <WaysBack paths={paths} model={model} release={release} fallback={fallback} onFallback={setFallback} />
      {isNew && (
        <Checkbox
          name="block"
          defaultChecked
          label={`Block ${release}`}
          description="Its other rollouts pause, and their trials end. Untick this if the release is sound."
        />
      )}
    </>
  );
}
