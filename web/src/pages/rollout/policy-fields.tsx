import { Accordion, SimpleGrid, TextInput } from '@mantine/core';
import type { ReactNode } from 'react';
import { Choice } from '../../parts/choices.tsx';
import { type Policy, policyFacts } from './policy-facts.ts';
import { DAYS } from './policy-form.ts';
import { Unset } from './unset.tsx';

const MINUTES = { type: 'number', min: 0, step: 'any' };

const minutes = (seconds: number | undefined) =>
  seconds === undefined ? undefined : String(Number((seconds / 60).toFixed(2)));

const replaces = (saved: string | undefined) => (saved ? `Replaces ${saved}.` : undefined);

interface Props {
  /** The policy that the fields go on top of. Its values are their placeholders. */
  base: Policy | undefined;
  /** More fields for the section on timing. */
  timing?: ReactNode;
}

export const PolicyFields = ({ base, timing }: Props) => (
  <>
    <SimpleGrid cols={{ base: 1, xs: 2 }}>
      <WavesField base={base} />
      <TextInput
        name="soak"
        label="Soak, in minutes"
        description="Healthy for this long."
        placeholder={minutes(base?.soakSeconds)}
        {...MINUTES}
      />
    </SimpleGrid>
    <Accordion variant="contained" multiple order={3} keepMountedMode="display-none">
      <Judging base={base} />
      <LateFaults base={base} />
      <LostNetwork base={base} />
      <Section title="Timing and approval">
        <TimingFields base={base} />
        {timing}
      </Section>
    </Accordion>
    {base && <Unset base={base} />}
  </>
);

export const WavesField = ({ base }: Props) => (
  <TextInput
    name="waves"
    label="Waves"
    description="Devices by the end of each."
    placeholder={base?.waves?.join(', ') ?? '5, 20, 80, …'}
  />
);

export const WaveTimeField = ({ base }: Props) => (
  <TextInput
    name="waveTime"
    label="Least time for a wave, in minutes"
    placeholder={minutes(base?.waveSeconds) ?? 'None'}
    {...MINUTES}
  />
);

const Judging = ({ base }: Props) => (
  <Section title="Judging">
    <TextInput name="deadline" label="Deadline, in minutes" placeholder={minutes(base?.deadlineSeconds)} {...MINUTES} />
    <TextInput
      name="watch"
      label="Watch afterwards, in minutes"
      placeholder={minutes(base?.watchSeconds)}
      {...MINUTES}
    />
    <TextInput
      name="warmUp"
      label="Warm-up after a boot, in minutes"
      placeholder={minutes(base?.warmUpSeconds) ?? 'Half the soak'}
      {...MINUTES}
    />
    <Choice
      name="acceptAfter"
      label="Accepts wait for the"
      none={base ? `${base.acceptAfter}, as in the policy` : ''}
      of={['wave', 'device', 'rollout']}
    />
    <TextInput
      name="maxFailures"
      label="Also revert past"
      placeholder={String(base?.maxFailures ?? 'A count, or a percentage')}
    />
    <TextInput name="maxLost" label="Stop trying once this many are lost" placeholder={String(base?.maxLost ?? 8)} />
    <TextInput name="spreadBy" label="Spread canaries over" placeholder={base?.spreadBy.join(', ')} />
    <TextInput
      name="metric"
      label="Metric to watch"
      description={replaces(base && policyFacts(base).Metrics)}
      placeholder="Such as temperature"
    />
    <TextInput name="metricMax" label="Its limit" type="number" step="any" />
    <TextInput name="metricRise" label="Its tolerated rise" type="number" step="any" min={0} />
  </Section>
);

const LateFaults = ({ base }: Props) => (
  <Section title="Late faults">
    <WaveTimeField base={base} />
    <TextInput
      name="holdBack"
      label="Hold back until the watch ends"
      placeholder={String(base?.holdBack ?? 'A count, or a percentage')}
    />
    <Choice
      name="extraRestart"
      label="Extra restart in the trial"
      none={`${base?.extraRestart ? 'yes' : 'no'}, as in the policy`}
      of={['yes', 'no']}
    />
  </Section>
);

const LostNetwork = ({ base }: Props) => (
  <Section title="If a device loses the network">
    <TextInput
      name="confirmWithin"
      label="Leave a trial after, in minutes"
      placeholder={minutes(base?.confirmWithinSeconds) ?? 'The deadline'}
      {...MINUTES}
    />
    <TextInput
      name="returnAfter"
      label="Try the earlier release after, in minutes"
      placeholder={minutes(base?.returnAfterSeconds) ?? 'Never'}
      {...MINUTES}
    />
  </Section>
);

export const TimingFields = ({ base }: Props) => (
  <>
    <TextInput
      name="approveWaves"
      label="Waves that need approval"
      placeholder={base?.approveWaves.length ? base.approveWaves.join(', ') : 'Such as 3, 5'}
    />
    <TextInput
      name="maxInFlight"
      label="Devices at once"
      placeholder={base?.maxInFlight?.toString()}
      type="number"
      min={1}
    />
    <TextInput
      name="from"
      label="Reboot window, from"
      description={replaces(base && policyFacts(base).Windows)}
      type="time"
    />
    <TextInput name="to" label="Until" type="time" />
    <Choice name="days" label="On" of={Object.keys(DAYS)} />
    <TextInput name="timeZone" label="Time zone" defaultValue={Intl.DateTimeFormat().resolvedOptions().timeZone} />
    <TextInput
      name="perSite"
      label="Devices at once for each site"
      description={replaces(base?.maxInFlightPer.map(({ attribute, max }) => `${max} per ${attribute}`).join(', '))}
      type="number"
      min={1}
    />
    <TextInput name="capAttribute" label="Attribute that holds the site" placeholder="site" />
    <TextInput
      name="timeZoneAttribute"
      label="Attribute with a device's own zone"
      placeholder={base?.timeZoneAttribute ?? 'None'}
    />
  </>
);

const Section = ({ title, children }: { title: string; children: ReactNode }) => (
  <Accordion.Item value={title.replaceAll(' ', '-')}>
    <Accordion.Control fz="sm">{title}</Accordion.Control>
    <Accordion.Panel>
      <SimpleGrid cols={{ base: 1, xs: 2 }} style={{ alignItems: 'end' }}>
        {children}
      </SimpleGrid>
    </Accordion.Panel>
  </Accordion.Item>
);
