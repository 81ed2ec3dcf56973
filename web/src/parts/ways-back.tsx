import { TextInput } from '@mantine/core';
import type { ComponentProps } from 'react';
import type { Schemas } from '../api/client.ts';
import { FallbackChoice } from './choices.tsx';
import { Loaded } from './loaded.tsx';
import { Facts } from './page.tsx';
import { Notice } from './state.tsx';
import { counted, number } from './words.ts';

export const Reason = () => <TextInput name="reason" label="Reason" description="For the timeline." data-autofocus />;

interface Props {
  paths: ComponentProps<typeof Loaded<Schemas['RevertPaths']>>['query'];
  model: string;
  release: string;
  fallback: string;
  onFallback: (version: string) => void;
}

/** What a revert or a recall would do to the devices, and the choice of a fallback. */
export const WaysBack = ({ paths, model, release, fallback, onFallback }: Props) => (
  <>
    <Loaded query={paths}>
      {({ untouched, withdraw, revert, rollBack, noWayBack }) => (
        <>
          <Facts
            of={{
              Untouched: `${number(untouched)}, with nothing to do`,
              Staged: `${number(withdraw)}, whose files are withdrawn`,
              'In trial': `${number(revert)}, which revert with one reboot`,
              Accepted: `${number(rollBack)}, which install their earlier release again`,
            }}
          />
          {noWayBack > 0 && (
            <Notice tone="warn">{counted(noWayBack, 'device')} cannot go back, and will be listed as stranded.</Notice>
          )}
        </>
      )}
    </Loaded>
    Reboots begin at once, whatever the maintenance windows.
    <FallbackChoice
      name="fallback"
      model={model}
      except={release}
      value={fallback}
      onChange={({ target }) => onFallback(target.value)}
    />
  </>
);
