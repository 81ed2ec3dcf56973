import { countOf } from '../decisions/amounts.ts';
import { asOf } from '../decisions/verdicts/watch.ts';
import { counted } from '../formats/text.ts';
import { secondsAfter } from '../platform/clock.ts';
import type { Transaction } from '../platform/database/database.ts';
import type { FleetView } from '../protocol/api/devices.ts';
import type { RolloutSummary } from '../protocol/api/rollouts.ts';
import { isCalledOff, isReverted } from '../protocol/states.ts';
import { overdueInWords, type Verdict, type VerdictView } from '../protocol/verdict.ts';
import { asRollout, type Rollout, rolloutInclude, type RolloutRow } from './rollout.ts';
import { countNeedingAPerson, withBadNews } from './rollouts.repository.ts';

/** A worker takes well under a second to come to a rollout that is due. */
const OVERDUE_SECONDS = 30;

const MOST_ALARMS = 50;

/** The rollout's verdict as people are shown it. `modelDueAt` is when its model came to need a worker, or will. */
export function verdictOf(rollout: RolloutRow, modelDueAt: Date | undefined, now: Date): VerdictView | null {
  const { state, judgedSince, judgedAt, changedAt, dueAt } = rollout;
  const verdict = rollout.verdict as Verdict | null;
  const overdueBefore = secondsAfter(now, -OVERDUE_SECONDS);
  const isJudged = judgedSince !== null && !isReverted(state);
  return (
    verdict && {
      ...(isCalledOff(state) ? asOf(verdict, 'the rollout was called off') : verdict),
      judgedAt: (judgedAt ?? changedAt).toISOString(),
      overdue: isJudged && [dueAt, modelDueAt].some((time) => time && time < overdueBefore),
    }
  );
}

export type BadNews = Pick<RolloutSummary, 'alarm' | 'needAPerson'> & { verdict: VerdictView | null };

export async function badNewsOf(db: Transaction, rollout: Rollout, now: Date): Promise<BadNews> {
  const left = await countNeedingAPerson(db, rollout.number);
  const needAPerson = countOf(left);
  const kinds = left.map(({ state, count }) => `${count} ${state}`).join(', ');
  const needs =
    needAPerson > 0 && `${counted(needAPerson, 'device')} ${needAPerson > 1 ? 'need' : 'needs'} a person: ${kinds}.`;
  const due = rollout.judgedSince && (await db.dueModel.findUnique({ where: { modelId: rollout.modelId } }));
  const verdict = verdictOf(rollout, due?.dueAt, now);
  const cause = (await causeOfRevert(db, rollout)) ?? troubleWith(rollout, verdict);
  const alarm = [cause, needs, verdict?.overdue && overdueInWords(verdict.judgedAt)].filter(Boolean).join(' ') || null;
  return { alarm, needAPerson, verdict };
}

/** From the timeline, since a second revert, to name a fallback, replaces the rollout's own reason. */
async function causeOfRevert(db: Transaction, { id, state, reason }: Rollout): Promise<string | null> {
  if (!isReverted(state)) return null;
  const first = await db.event.findFirst({
    where: { rolloutId: id, deviceId: null, type: 'rollout.reverting' },
    orderBy: { id: 'asc' },
  });
  return first?.message ?? reason;
}

function troubleWith({ state, reason }: Rollout, verdict: Verdict | null): string | null {
  const { outcome, sentence = null } = verdict ?? {};
  if (state === 'paused') return reason;
  return state === 'completed' && (outcome === 'fail' || outcome === 'inconclusive') ? sentence : null;
}

/** The rollouts whose bad news still stands, newest first. */
export async function fleetAlarms(db: Transaction, tenantId: string, now: Date): Promise<FleetView['alarms']> {
  const candidates = await withBadNews(db, tenantId, secondsAfter(now, -OVERDUE_SECONDS), MOST_ALARMS);
  const current = new Map(candidates.map((candidate) => [candidate.id, candidate.current]));
  const rows = await db.rollout.findMany({
    where: { id: { in: [...current.keys()] } },
    include: rolloutInclude,
    orderBy: { number: 'desc' },
  });
  const alarms: FleetView['alarms'] = [];
  for (const rollout of rows.map(asRollout)) {
    const { id, number, state, model, release } = rollout;
    const { alarm, needAPerson } = await badNewsOf(db, rollout, now);
    if (alarm !== null && (current.get(id) === true || needAPerson > 0))
      alarms.push({ id, number, model: model.name, release: release.version, state, alarm, needAPerson });
  }
  return alarms;
}
