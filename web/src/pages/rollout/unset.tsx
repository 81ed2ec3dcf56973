import { Checkbox, Fieldset, SimpleGrid } from '@mantine/core';
import { usePolicies } from '../../parts/choices.tsx';
import type { Policy } from './policy-facts.ts';

type Setting = keyof Policy;

const NAMES: Record<Setting, string> = {
  waves: 'Wave sizes',
  soakSeconds: 'Soak',
  deadlineSeconds: 'Deadline',
  watchSeconds: 'Watch',
  warmUpSeconds: 'Warm-up',
  waveSeconds: 'Time for each wave',
  holdBack: 'Devices held back',
  extraRestart: 'Extra restart',
  confirmWithinSeconds: 'Leaving a trial unaided',
  returnAfterSeconds: 'Trying the earlier release',
  acceptAfter: 'What accepts wait for',
  maxAttempts: 'Attempts',
  judge: 'Statistical tests',
  maxFailures: 'Failure limit',
  maxLost: 'Lost devices at most',
  metrics: 'Metrics',
  spreadBy: 'Spread of canaries',
  siteAttribute: 'Site attribute',
  windows: 'Reboot windows',
  timeZoneAttribute: 'Time zones of devices',
  maxInFlight: 'Cap on the fleet',
  maxInFlightPer: 'Cap on each site',
  approveWaves: 'Approval of waves',
};

/** A box for each setting in which the policy differs from `standard`. */
export function Unset({ base, among = Object.keys(NAMES) as Setting[] }: { base: Policy; among?: Setting[] }) {
  const standard = usePolicies().data?.items.find(({ name }) => name === 'standard')?.policy;
  const set = among.filter((key) => standard && JSON.stringify(base[key]) !== JSON.stringify(standard[key]));
  if (set.length === 0) return null;
  return (
    <Fieldset legend="Unset, and go back to the default">
      <SimpleGrid cols={{ base: 1, xs: 2 }} spacing="xs">
        {set.map((key) => (
          <Checkbox key={key} name="unset" value={key} label={NAMES[key]} />
        ))}
      </SimpleGrid>
    </Fieldset>
  );
}
