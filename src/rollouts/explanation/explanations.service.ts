import { Injectable, StreamableFile } from '@nestjs/common';
import { EXPOSED } from '../../counting/rules-in-sql.ts';
import { countOf, sum } from '../../decisions/amounts.ts';
import { asHtml, asMarkdown } from '../../formats/document.ts';
import { counted } from '../../formats/text.ts';
import { Clock, secondsAfter } from '../../platform/clock.ts';
import { Database } from '../../platform/database/database.ts';
import type { Actor } from '../../platform/http/route.ts';
import { Settings } from '../../platform/settings.ts';
import type { ExplanationView, ReportFormat } from '../../protocol/api/explanations.ts';
import { rolloutSummary, type RolloutView } from '../../protocol/api/rollouts.ts';
import { explanationDocument } from '../../protocol/explanation-document.ts';
import { NEXT_STEPS } from '../../protocol/next-steps.ts';
import { isCalledOff, isReverted, type MemberState, type RolloutState } from '../../protocol/states.ts';
import { overdueInWords } from '../../protocol/verdict.ts';
import type { Rollout } from '../rollout.ts';
import { needingAPerson } from '../rollouts.repository.ts';
import { RolloutsService } from '../rollouts.service.ts';
import { chartsOf } from './charts.ts';
import { HANDED_ON, symptomsOf } from './symptoms.ts';

const MOST_NAMED = 200;
const MOST_EVENTS = 100;

const HEADLINES: Record<RolloutState, string> = {
  scheduled: 'has yet to start',
  running: 'is running',
  paused: 'is paused',
  'awaiting-approval': 'awaits approval',
  reverting: 'is being reverted',
  completed: 'has completed',
  reverted: 'was reverted',
  cancelled: 'was cancelled',
};

/** Devices that tried the release, by where they stand and what they run now. */
interface Fate {
  state: MemberState;
  /** Null for firmware that is no uploaded release. */
  release: string | null;
  movedOn: boolean;
  count: number;
}

@Injectable()
export class ExplanationsService {
  constructor(
    private readonly db: Database,
    private readonly clock: Clock,
    private readonly settings: Settings,
    private readonly rollouts: RolloutsService,
  ) {}

  async explain(actor: Actor, reference: string): Promise<ExplanationView> {
    const rollout = await this.rollouts.find(actor, reference);
    const view = await this.rollouts.get(actor, rollout.id);
    const now = this.clock.now();
    const fates = await this.fatesOf(rollout);
    const tried = countOf(fates);
    const silentSeconds = Math.max(rollout.policy.deadlineSeconds, this.settings.offlineAfterSeconds);
    const until = endOfEvidence(rollout, now);
    const timeline = await this.rollouts.events(actor, rollout.id, { limit: MOST_EVENTS, devices: false });
    return {
      rollout: rolloutSummary.parse(view),
      at: now.toISOString(),
      headline: `Rollout ${view.number} of ${view.release} to ${view.group ?? view.model} ${HEADLINES[view.state]}`,
      why: whyOf(view),
      tried,
      symptoms: await symptomsOf(this.db, { rollout, until, tried, silentBefore: secondsAfter(now, -silentSeconds) }),
      charts: await chartsOf(this.db, rollout, now),
      outcome: outcomeOf(view, fates),
      needAPerson: await this.needAPerson(rollout),
      timeline: timeline.items.toReversed(),
    };
  }

  async report(actor: Actor, reference: string, format: ReportFormat): Promise<StreamableFile> {
    const explanation = await this.explain(actor, reference);
    const blocks = explanationDocument(explanation);
    const [text, ending] =
      format === 'html' ? [asHtml(explanation.headline, blocks), 'html'] : [asMarkdown(blocks), 'md'];
    return new StreamableFile(Buffer.from(text), {
      type: `text/${format}; charset=utf-8`,
      disposition: `attachment; filename="rollout-${explanation.rollout.number}.${ending}"`,
    });
  }

  private fatesOf({ number }: Rollout): Promise<Fate[]> {
    return this.db.$queryRaw`
      SELECT m.state, running.version AS release, ${HANDED_ON} AS "movedOn", count(*)::int
      FROM members m JOIN devices d ON d.id = m.device_id LEFT JOIN releases running ON running.id = d.release_id
      WHERE m.rollout_number = ${number} AND ${EXPOSED} GROUP BY 1, 2, 3 ORDER BY 4 DESC, 2`;
  }

  private async needAPerson({ number }: Rollout): Promise<ExplanationView['needAPerson']> {
    const rows = await this.db.$queryRaw<Omit<ExplanationView['needAPerson'][number], 'nextStep'>[]>`
      SELECT d.id AS "deviceId", d.serial, d.attention, coalesce(d.attention_reason, m.reason) AS reason
      FROM ${needingAPerson(number)} ORDER BY d.serial LIMIT ${MOST_NAMED}`;
    return rows.map((row) => ({ ...row, nextStep: NEXT_STEPS[row.attention] }));
  }
}

function endOfEvidence({ state, changedAt, watchUntil }: Rollout, now: Date): Date {
  if (isReverted(state)) return changedAt;
  return watchUntil && watchUntil < now ? watchUntil : now;
}

function whyOf({ alarm, reason, verdict, state }: RolloutView): string {
  if (isCalledOff(state)) return state === 'cancelled' ? reason : (alarm ?? reason);
  const why = verdict && !reason.includes(verdict.sentence) ? `${reason} ${verdict.sentence}` : reason;
  return verdict?.overdue ? `${overdueInWords(verdict.judgedAt)} ${why}` : why;
}

function outcomeOf({ release, counts }: RolloutView, fates: Fate[]): ExplanationView['outcome'] {
  const among = (...states: MemberState[]) => fates.filter(({ state }) => states.includes(state));
  const back = among('reverted', 'quarantined', 'pending', 'offered', 'withdrawn');
  const versions = [...new Set(back.filter(({ movedOn }) => !movedOn).map((fate) => fate.release))];
  const cameBack = versions.map((version) => ({
    release: version,
    devices: countOf(back.filter((fate) => !fate.movedOn && fate.release === version)),
  }));
  const runs = cameBack.map(({ release: version, devices }) => `${devices} on ${version ?? 'their earlier firmware'}`);
  const parts: [number, string][] = [
    [countOf(back), `came back${runs.length > 0 ? ` (${runs.join(', ')})` : ''}`],
    [countOf(among('reverting', 'rolling-back')), 'on the way back'],
    [countOf(among('stranded')), 'stranded'],
    [countOf(among('installing', 'soaking', 'soaked', 'accepting')), 'still trying it'],
    [countOf(among('accepted')), 'accepted it'],
    [countOf(among('skipped')), 'left out since'],
  ];
  const told = parts.filter(([count]) => count > 0).map(([count, what]) => `${count} ${what}`);
  const untouched = sum(Object.values(counts)) - countOf(fates);
  const reached = told.length > 0 ? `${counted(countOf(fates), 'device')}: ${told.join(', ')}` : 'no device';
  return { sentence: `${release} reached ${reached}. It left ${counted(untouched, 'device')} untouched.`, cameBack };
}
