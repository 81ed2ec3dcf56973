import type { Schemas } from '../api/client.ts';
import { To } from '../parts/page.tsx';
import { Notice } from '../parts/state.tsx';
import { counted, spoken } from '../parts/words.ts';

type Fleet = Schemas['Fleet'];

/** What a person on call must see first: the rollouts that went wrong, and the devices that wait for someone. */
export const BadNews = ({ fleet: { alarms, nextSteps, onBlockedRelease, devices: all } }: { fleet: Fleet }) => (
  <>
    {alarms.map(({ id, number, model, release, state, alarm }) => (
      <Notice key={id} tone="bad">
        <To to={`/rollouts/${id}`}>
          Rollout {number}, of {model} {release}, is {spoken(state)}.
        </To>{' '}
        {alarm} <To to={`/rollouts/${id}/explanation`}>See what went wrong</To>
      </Notice>
    ))}
    {nextSteps.map(({ need, devices, nextStep }) => (
      <Notice key={need} tone={need === 'silent' || need === 'pending' ? 'warn' : 'bad'}>
        <To to={`/devices?need=${need}`}>
          {counted(devices, 'device')} {devices === 1 ? 'is' : 'are'} {need === 'pending' ? 'awaiting approval' : need}.
        </To>{' '}
        {nextStep}
      </Notice>
    ))}
    {onBlockedRelease > 0 && (
      <Notice tone="warn">
        <To to="/devices?firmware=blocked">
          {counted(onBlockedRelease, 'device')} {onBlockedRelease === 1 ? 'is' : 'are'} on a blocked release.
        </To>{' '}
        Any that the block does not take back keep it until you recall the release, or roll out another.
      </Notice>
    )}
    {all > 0 && nextSteps.length === 0 && <Notice tone="good">No device needs a person.</Notice>}
  </>
);
