import { NO_ADVICE, keepsWatchOpen } from '../../src/decisions/advice.ts';
import { NO_BACKGROUND } from '../../src/decisions/verdicts/background.ts';
import { judge } from '../../src/decisions/verdicts/judge.ts';
import { nextMove, whoMayPass } from '../../src/decisions/waves/progress.ts';
import { wavesOf } from '../../src/decisions/waves/waves.ts';
import { Census } from './census.ts';
import { CheckIns } from './check-ins.ts';
import { START } from './fleet.ts';
import { Gates } from './gates.ts';
import { DAY, HOUR } from './worlds.ts';

/** A person who is called to a pause gets to it after this long. */
export const LONG_PAUSE = 4 * HOUR;

/** A rollout that has not ended by then is counted as one that needs a person. */
export const GIVE_UP_AFTER = 7 * DAY;

/** A rollout in virtual time, on the product's own decisions from each report to the verdict. */
export class Rollout {
  position = {
    state: 'scheduled',
    hold: null,
    wave: 0,
    passedWave: 0,
    approvedWave: 0,
    waivedWave: 0,
    floorApproved: false,
  };
  openedAt = [];
  background = NO_BACKGROUND;
  longestPause = 0;

  /** Nobody is there, unless `overruled`: then whoever is called to a pause resumes, which is the worst for a rare fault. */
  constructor(fleet, policy, { overruled = false, log = null } = {}) {
    const directive = {
      state: 'running',
      policy,
      releaseId: 'new',
      fallbackId: null,
      watchUntil: null,
      advice: NO_ADVICE,
    };
    Object.assign(this, { fleet, policy, log, overruled, directive, sizes: wavesOf(policy, fleet.devices.length) });
    this.census = new Census(fleet, policy);
    this.checkIns = new CheckIns(fleet, directive, this.census);
    this.gates = new Gates(fleet, directive, this.sizes);
  }

  run() {
    const { position } = this;
    for (let now = START; ; now += this.fleet.tick) {
      this.fleet.advance(now);
      this.checkIns.round(now);
      if (position.state !== 'paused' && now - (this.resumedAt ?? 0) > this.policy.deadlineSeconds)
        this.gates.expireSteps(now);
      // As on the server, a rollout is evaluated when something has changed, and now and then for what time alone does.
      const isDue =
        this.census.count(now) || position.wave === 0 || now - this.evaluatedAt >= this.policy.deadlineSeconds / 2;
      for (let moves = 0; isDue && moves < 4 && this.evaluate(now, moves > 0); moves++);
      const pause = position.state === 'paused' ? now - this.pausedAt : 0;
      this.longestPause = Math.max(this.longestPause, pause);
      if (this.overruled && pause >= LONG_PAUSE) {
        this.log?.(now, 'An operator resumes it.');
        Object.assign(position, { state: 'running', hold: null, waivedWave: position.wave });
        this.resumedAt = now;
      }
      this.directive.state = position.state;
      if (
        position.state === 'reverting' ||
        this.isWatchOver(now) ||
        now - START > (this.fleet.world.giveUpAfter ?? GIVE_UP_AFTER)
      )
        return this.result(now);
    }
  }

  isWatchOver(now) {
    const { watchUntil, advice } = this.directive;
    return watchUntil !== null && now * 1000 >= watchUntil && !keepsWatchOpen(advice);
  }

  result(now) {
    const { admitted } = this.gates;
    const reverted = this.position.state === 'reverting';
    return {
      reverted,
      exposed: admitted.filter(({ exposed }) => exposed).length,
      quarantined: admitted.filter(({ member }) => member.state === 'quarantined').length,
      settled: !reverted && this.isWatchOver(now),
      outcome: this.verdict.outcome,
      longestPause: this.longestPause,
      seconds: (this.completedAt ?? now) - START,
      sentence: this.verdict.sentence,
    };
  }

  /** One job. Returns whether the rollout has moved. */
  evaluate(now, isAgain) {
    if (isAgain) this.census.count(now);
    this.evaluatedAt = now;
    const { position, policy, sizes, gates, directive, openedAt } = this;
    const { wave, state } = position;
    let survey = gates.survey(position, this.passedAt, now);
    if (wave > 0) {
      const waiting = state === 'completed' ? 0 : survey.fresh.length + survey.offered;
      const overdue = now - openedAt.at(-1) > policy.deadlineSeconds;
      const status = {
        number: wave,
        size: sizes[wave - 1],
        isLast: wave === sizes.length,
        waiting,
        overdue,
        available: survey.available,
        completed: state === 'completed',
        waived: position.waivedWave >= wave,
      };
      const judgement = judge(this.census.evidence(openedAt, now), status, policy, this.background);
      const { advice } = judgement;
      const advised = JSON.stringify(advice) !== JSON.stringify(directive.advice);
      if (judgement.verdict.sentence !== this.verdict?.sentence)
        this.log?.(now, `${judgement.verdict.outcome}: ${judgement.verdict.sentence}`);
      Object.assign(this, {
        tooSilent: judgement.tooSilent,
        verdict: judgement.verdict,
        background: judgement.background,
      });
      directive.advice = advice;
      if (advised) for (const device of gates.admitted) device.restsUntil = 0;
      if (advised || judgement.oneMore) survey = gates.survey(position, this.passedAt, now, judgement.oneMore);
      gates.sendProbes(judgement.suspicions, now);
      const passing = whoMayPass(position, this.verdict, { probing: advice.probing, watchOver: false });
      if (passing !== 'nobody') gates.admit(position, survey, passing === 'everybody', now);
    }
    const move = nextMove(position, {
      ...{ policy, waves: sizes.length, due: true, watching: true, releaseObstacle: null, floorBlocked: 0 },
      waveRipe: now - openedAt.at(-1) >= (policy.waveSeconds ?? 0),
      verdict: this.verdict ?? null,
      looking: directive.advice.probing || this.tooSilent,
      unsettled: survey.unsettled,
    });
    if (move) this.apply(move, now);
    return move !== null && position.state !== 'reverting';
  }

  apply({ type, change, reason }, now) {
    this.log?.(now, `${type.toUpperCase()} ${type === 'wave-opened' ? reason : ''}`);
    Object.assign(this.position, change);
    if (type === 'wave-opened') this.openedAt.push(now);
    if (type === 'wave-passed' && change.passedWave === this.sizes.length) this.passedAt = now;
    if (type === 'paused') this.pausedAt = now;
    if (type === 'resumed') this.resumedAt = now;
    if (type === 'completed') this.completedAt = now;
    if (type === 'completed') this.directive.watchUntil = (now + this.policy.watchSeconds) * 1000;
  }
}
