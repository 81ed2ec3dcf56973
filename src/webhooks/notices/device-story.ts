import { counted, someOf } from '../../formats/text.ts';
import { EVENT_TYPES, type EventType } from '../../protocol/event-types.ts';
import { NEXT_STEPS } from '../../protocol/next-steps.ts';
import type { Story } from './notice.ts';

/** The devices that had one type of event at about the same time. */
export interface Gathering {
  count: number;
  /** The first few, each with what its event says. */
  examples: { id: string; serial: string; model: string; message: string }[];
}

export const STEPS_BY_EVENT: Partial<Record<string, string>> = {
  'device.stuck': NEXT_STEPS.stuck,
  'device.damaged': NEXT_STEPS.damaged,
  'device.metadata-damaged': NEXT_STEPS.damaged,
  'device.wrong-model': NEXT_STEPS.damaged,
  'device.stranded': NEXT_STEPS.stranded,
  'device.quarantined': NEXT_STEPS.quarantined,
  'device.cloned': NEXT_STEPS.cloned,
} satisfies Partial<Record<EventType, string>>;

export function deviceStory(type: string, { count, examples }: Gathering): Story | null {
  const [first] = examples;
  if (!first) return null;
  const step = STEPS_BY_EVENT[type];
  const who = count === 1 ? `Device ${first.serial}` : counted(count, 'device');
  const names = examples.map(({ serial, model }) => `${serial} (${model})`);
  return {
    title: step ? `${who} ${count === 1 ? 'needs' : 'need'} a person: ${type}` : `${who}: ${type}`,
    why: [EVENT_TYPES[type as EventType], ...new Set(examples.map(({ message }) => message))],
    devices: [someOf(names, count)],
    done: step ? ['It has listed each among the devices that need a person.'] : [],
    left: step ? [step] : [],
    page: count === 1 ? `devices/${first.id}` : 'devices',
  };
}
