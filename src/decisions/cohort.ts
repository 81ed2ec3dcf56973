import type { Member } from './orders/member.ts';
import { type Cohort, RECURRENT_EPISODES } from './verdicts/evidence.ts';

export interface CohortFacts extends Pick<Member, 'state' | 'soaked' | 'failure' | 'excused' | 'inquiry'> {
  soak: { excused: string[] } | null;
}

/** The part of a device's cohort that its own reports decide. It changes only when the device does. */
export function cohortOf({ state, soaked, failure, excused, soak, inquiry }: CohortFacts) {
  return {
    state,
    soaked,
    failure,
    excused,
    excusedChecks: soak?.excused ?? [],
    inquiry: inquiry && {
      symptom: inquiry.symptom,
      stage: inquiry.stage,
      struck: inquiry.strikes > 0,
      lasting: inquiry.lasting,
      recurrent: inquiry.episodes >= RECURRENT_EPISODES,
      afterSoak: inquiry.afterSoak,
      probe: inquiry.probe,
      canProbe: inquiry.canProbe,
    },
  } satisfies Partial<Cohort>;
}
