import { counted, someOf } from '../../formats/text.ts';
import type { ExplanationView } from '../../protocol/api/explanations.ts';
import type { EventType } from '../../protocol/event-types.ts';
import type { BlockReach } from '../../protocol/states.ts';
import type { Story } from './notice.ts';

interface Wording {
  /** Follows the rollout's name in the title. */
  news: string;
  done?: string;
  /** What a person is asked to do with the rollout of this number. */
  ask?: (number: number) => string;
}

const explain = (number: number) => `Read "twinbank rollout explain ${number}"`;

const WORDINGS: Partial<Record<string, Wording>> = {
  'rollout.reverting': {
    news: 'is being reverted',
    done: 'It stopped the rollout, and is sending its devices back.',
    ask: (number) =>
      `${explain(number)}, and mend the release. Another message follows only if a device needs a person.`,
  },
  'rollout.reverted': {
    news: 'was reverted, and left devices for a person',
    done: 'It sent back every device that can go back.',
  },
  'rollout.paused': {
    news: 'is paused',
    done: 'It gives the release to no further device while the rollout is paused.',
    ask: (number) => `${explain(number)}, then resume, revert or cancel the rollout.`,
  },
  'rollout.awaiting-approval': {
    news: 'awaits approval',
    done: 'It holds the next step, and goes on judging the devices that have the release.',
    ask: (number) => `Run "twinbank rollout approve ${number}" to let it go on.`,
  },
  'rollout.in-doubt': {
    news: 'is in doubt',
    done: 'It gives the release to no new device while the doubt is open.',
    ask: (number) => `${explain(number)}, and revert the rollout if the release is the cause.`,
  },
  'rollout.offers-stopped': {
    news: 'has failed after it completed',
    done: 'It gives the release to no more devices of that kind. Those whose watch is over keep it.',
    ask: (number) => `${explain(number)}. To send the devices back, run "twinbank rollout revert ${number}".`,
  },
  'rollout.completed': { news: 'has completed', done: 'It took the release through every wave.' },
  'rollout.cancelled': { news: 'was cancelled', done: 'It gives the release to no further device.' },
  'rollout.started': { news: 'has started' },
  'rollout.dormant': { news: 'waits for a device that needs it' },
  'rollout.wave-opened': { news: 'has opened a wave' },
  'rollout.wave-passed': { news: 'has passed a wave' },
  'rollout.approved': { news: 'was approved' },
  'rollout.resumed': { news: 'goes on' },
  'rollout.changed': { news: 'was changed' },
  'rollout.doubt-cleared': { news: 'is no longer in doubt' },
  'rollout.watch-ended': { news: 'is no longer watched' },
} satisfies Record<Extract<EventType, `rollout.${string}`>, Wording>;

/** What a revert has done beyond its own rollout. */
export interface BlockNews {
  takesBack: BlockReach;
  others: { number: number; group: string | null; state: string }[];
}

const GOING_BACK: Record<BlockReach, string> = {
  trials: 'has it staged or on trial',
  watched: 'has it staged, on trial or under watch',
  all: 'has it',
};

function blockLines(release: string, { takesBack, others }: BlockNews): string[] {
  const named = others.map(({ number, group, state }) => `${number}${group ? ` to ${group}` : ''} (${state})`);
  return [
    `It blocked the release ${release}. Every device that ${GOING_BACK[takesBack]} goes back, in any rollout.`,
    ...(others.length > 0 ? [`That also stopped ${counted(others.length, 'other rollout')}: ${someOf(named)}.`] : []),
  ];
}

/** Null for the end of a revert that left nobody behind, since the message about its start has said it all. */
export function rolloutStory(
  event: { type: string; message: string },
  explanation: ExplanationView,
  block?: BlockNews,
): Story | null {
  const { id, number, model, group, release, needAPerson } = explanation.rollout;
  const isFollowUp = event.type === 'rollout.reverted';
  if (isFollowUp && needAPerson === 0) return null;
  const { news = event.type, done, ask } = WORDINGS[event.type] ?? {};
  const left = [...devicesLeft(explanation), ...(ask ? [ask(number)] : [])];
  return {
    title: `Rollout ${number} of ${model} ${release}${group ? ` to ${group}` : ''} ${news}`,
    why: [isFollowUp ? explanation.why : event.message],
    devices: [explanation.outcome.sentence, ...explanation.symptoms.slice(0, 2).flatMap(symptomLines)],
    done: [...(done ? [done] : []), ...(block ? blockLines(release, block) : [])],
    left: left.length > 0 ? left : ['Nothing.'],
    page: `rollouts/${id}`,
  };
}

const symptomLines = ({ sentence, affected, devices, inCommon }: ExplanationView['symptoms'][number]) => [
  `${sentence} Seen on ${someOf(
    affected.map(({ serial }) => serial),
    devices,
  )}.`,
  ...inCommon.slice(0, 1).map((trait) => trait.sentence),
];

function devicesLeft({ rollout: { needAPerson: count }, needAPerson: listed }: ExplanationView): string[] {
  if (count === 0) return [];
  const steps = [...new Map(listed.map(({ attention, nextStep }) => [attention, nextStep]))].map(([need, step]) => {
    const serials = listed.filter(({ attention }) => attention === need).map(({ serial }) => serial);
    // The explanation lists only the first devices, so it cannot say how many more there are of each kind.
    const named = listed.length < count ? `${someOf(serials.slice(0, 3))}, among others` : someOf(serials);
    return `${named} (${need}): ${step}`;
  });
  return [`${counted(count, 'device')} ${count > 1 ? 'need' : 'needs'} a person.`, ...steps];
}
