import type { Attention } from '../../protocol/states.ts';
import { activeBank } from '../device/banks.ts';
import { sharedIdentity } from '../device/clones.ts';
import type { Observed } from '../device/observe.ts';
import type { Member } from './member.ts';
import type { Plan } from './plan.ts';

/** Why a device needs a person. */
export interface Concern {
  attention: Attention;
  reason: string;
}

export function concernOf({ record, readable, late }: Observed, planned: Plan, member: Member | null): Concern | null {
  const shared = sharedIdentity(record.rivals);
  if (shared) return { attention: 'cloned', reason: shared };
  if (planned.stranded) return { attention: 'stranded', reason: planned.stranded };
  if (record.status.state === 'stuck') return { attention: 'stuck', reason: record.status.detail };
  if (!readable && !late) return { attention: 'damaged', reason: record.status.detail };
  if (member?.state === 'stranded' || member?.state === 'quarantined')
    return { attention: member.state, reason: member.reason };
  if (planned.order || record.trial) return null;
  if (record.banks.lingering) {
    return {
      attention: 'stranded',
      reason: `Its next reboot starts bank ${record.banks.active}, which is known to be bad.`,
    };
  }
  const bank = activeBank(record.banks);
  if (bank.holds === 'unknown' || bank.holds === 'half-written') {
    return {
      attention: 'quarantined',
      reason: 'It runs firmware that no order explains. A new rollout puts it on a known release.',
    };
  }
  return null;
}
