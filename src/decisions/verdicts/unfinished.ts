import { counted } from '../../formats/text.ts';
import { counting } from '../amounts.ts';
import { type Case, type Ruling, waiting } from './case.ts';
import { having, isInquiring, outcomeOf } from './evidence.ts';

/** Past the deadline, a wave leaves these shares behind: of its proven devices, and of those that had a symptom. */
const STRAGGLER_SHARE = 0.02;
const UNANSWERED_SHARE = 0.05;

/** A wave has no verdict while too many of its devices are still under way. */
export function unfinished({ evidence: { cohorts }, wave, all, tried }: Case): Ruling | null {
  const busy = cohorts.filter((cohort) => outcomeOf(cohort) === 'busy');
  const provenInWave = having(
    cohorts.filter((cohort) => cohort.wave === wave.number),
    'proven',
  );
  const outstanding = all.busy + wave.waiting;
  const inquiring = counting(busy, isInquiring);
  // A wave must not stay open for ever: not for a trickle of devices that come online late, not for sleepers, and not
  // for the faults that a noisy fleet keeps dealing to devices which have soaked and only wait for the rest.
  const asleep = counting(busy, (cohort) => cohort.slow && !isInquiring(cohort));
  const relapsed = counting(busy, (cohort) => isInquiring(cohort) && cohort.inquiry?.afterSoak);
  const stragglers = outstanding - inquiring - (asleep <= provenInWave ? asleep : 0);
  // The devices with a symptom are the very ones that a verdict rests on, so only the last few are left behind.
  const unanswered = inquiring - (relapsed <= provenInWave / 3 ? relapsed : 0);
  const mayPass =
    wave.overdue &&
    stragglers <= STRAGGLER_SHARE * provenInWave &&
    unanswered <= UNANSWERED_SHARE * counting(cohorts, ({ inquiry }) => inquiry && !inquiry.probe);
  const why = inquiring > 0 ? `, of which ${inquiring} showed a symptom and must show whether it comes again` : '';
  if (outstanding > 0 && !mayPass)
    return waiting(`Wave ${wave.number} is waiting for ${counted(outstanding, 'device')}${why}.`);
  const thin = !wave.isLast && tried - all.stalled < wave.size / 2;
  if (!thin || wave.overdue || all.failed > 0) return null;
  return waiting(`Wave ${wave.number} is waiting for devices to come online.`);
}
