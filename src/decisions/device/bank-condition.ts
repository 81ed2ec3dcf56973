import type { BankCondition } from '../../protocol/bank-conditions.ts';
import type { BankMarks, Traits } from '../boards/board-kind.ts';
import { type Bank, bankOf } from './banks.ts';
import type { DeviceRecord } from './record.ts';
import { isUnreadable } from './status.ts';

/** One bank of a device, with all that bears on whether it can be used. */
export interface BankFacts {
  index: number;
  marks: BankMarks;
  /** The release that it holds is blocked for the whole fleet. */
  blocked: boolean;
  record: DeviceRecord;
  traits: Traits;
}

export interface BankAccount {
  condition: BankCondition;
  description: string;
}

const is = (condition: BankCondition, ...sentences: (string | false | null)[]): BankAccount => ({
  condition,
  description: sentences.filter(Boolean).join(' '),
});

/** What an operator is told of a bank. No decision rests on it. */
export function accountOf(facts: BankFacts): BankAccount {
  const { index, record, blocked } = facts;
  const { active, previous, lingering } = record.banks;
  const bank = bankOf(record.banks, index);
  const isWayOut = record.trial !== null && index === previous && bank.leftHealthy;
  const fault = faultOf(bank, blocked && !isWayOut);
  if (isUnreadable(record.status)) return is('unknown', 'Its reports no longer show its banks.', fault);
  if (lingering?.bank === index) {
    const runs = lingering.certain ? 'It still runs' : 'It may still run';
    return is('leaving', `${runs}, until the next reboot.`, fault);
  }
  return index === active ? activeAccount(facts, fault) : idleAccount(facts, fault);
}

function faultOf({ holds, bad }: Bank, blocked: boolean): string | null {
  if (holds === 'half-written') return 'An update broke off while it was being written.';
  if (bad) return 'Its firmware failed on this device.';
  return blocked ? 'Its release is blocked.' : null;
}

function activeAccount({ record: { banks, trial, status }, traits }: BankFacts, fault: string | null): BankAccount {
  if (banks.lingering) return is('starts-next', 'The next reboot starts it.', fault);
  if (status.state === 'stuck') return is('on-trial', 'It runs, in a trial that no capsule can end.', fault);
  if (trial) return is('on-trial', 'It runs, and has not been accepted yet.', fault);
  if (traits.trial === 'never') return is('running', 'It runs, and there is no other bank to go back to.', fault);
  return is('running', status.certain ? 'It runs, and is accepted.' : 'It runs, and seems to be accepted.', fault);
}

function idleAccount({ index, marks, record, traits }: BankFacts, fault: string | null): BankAccount {
  const { banks, trial, status } = record;
  if (fault) return is('unusable', fault);
  if (marks.state === 'invalid') return is('unusable', 'The board has marked it invalid.');
  // The metadata goes on marking a bank as on trial after the board has left it.
  if (marks.state === 'trial') {
    const wasTried = bankOf(banks, index).holds !== 'original';
    return is('unusable', wasTried ? 'Its trial ended without an accept.' : 'It has never been accepted.');
  }
  if (trial && index === banks.previous) return is('way-back', 'A revert goes back to it.');
  if (!traits.showsOnlyVersions) return is('spare', 'It is accepted, and the board could start it.');
  return status.state === 'reverted' || status.state === 'fell-back'
    ? is('unusable', 'The board went back from it.')
    : is('unknown', 'This kind of board does not show whether it could start its idle bank.');
}
