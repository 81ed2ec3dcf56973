import type { Need } from './states.ts';

/** What a person does about a device. docs/runbook.md has a longer entry for each. */
export const NEXT_STEPS: Record<Need, string> = {
  stuck:
    'From Linux on the board, write both metadata copies with a good, accepted bank as the active one, and reboot.',
  damaged: 'Check that it belongs to this model. If it does, write both metadata copies again from Linux on the board.',
  stranded:
    'If it is silent, restart it on site. If it has no way back, name a release with "twinbank rollout revert --fallback". Otherwise mend the cause that it shows, and run "twinbank device retry".',
  quarantined: 'Mend the cause that it shows. Then run "twinbank device retry", or start a new rollout.',
  cloned: 'Find the two boards, and give one of them a serial and a key of its own.',
  silent: 'Check its power and its network. It catches up when it reports again.',
  pending: 'If it is yours, run "twinbank device approve". Otherwise run "twinbank device revoke".',
};

export const ON_BLOCKED_RELEASE =
  'Any that the block does not take back keep it until you recall the release, or roll out another.';
