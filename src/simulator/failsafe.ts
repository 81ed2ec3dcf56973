import type { FailsafeStep, Instruction } from '../protocol/failsafe.ts';
import type { Report } from '../protocol/report.ts';
import type { SimulatedBoard } from './board/simulated-board.ts';

/** What an agent can see of its board. */
export type Sight = Pick<Report, 'bootId' | 'uptimeSeconds' | 'metadata' | 'staged' | 'bootIndex' | 'trialCounter'>;

interface Taken {
  step: FailsafeStep;
  /** The boot in which its files were staged in full. Null if that was cut short. */
  armedIn: string | null;
}

/** A simulated agent's side of docs/protocol.md, "Coming back without the server". All of it outlasts a reboot. */
export class FailsafeKeeper {
  private instruction: Instruction | null = null;
  private answeredIn = '';
  private reverted = false;
  private taken: Taken[] = [];
  private subject: Instruction['subject'] | null = null;
  private silence = { id: 0, seconds: 0, counted: 0, firstTry: null as number | null };
  private last = { bootId: '', uptimeSeconds: 0 };

  report({ bootId, uptimeSeconds }: Sight): NonNullable<Report['failsafe']> {
    const { subject, silence } = this;
    const sameBoot = bootId === this.last.bootId;
    const account = subject && {
      id: `silence ${silence.id}`,
      subject,
      actions: this.taken.map(({ step }) => step.action),
      silentSeconds: silence.seconds + uptimeSeconds - (sameBoot ? this.last.uptimeSeconds : 0),
      silentAfterSeconds: sameBoot ? uptimeSeconds - (silence.firstTry ?? uptimeSeconds) : 0,
    };
    return { holding: this.instruction !== null, account: account ?? undefined };
  }

  /** A signed answer has come. */
  replace(instruction: Instruction | null, { bootId, uptimeSeconds }: Sight): void {
    Object.assign(this, { instruction, answeredIn: bootId, reverted: false, taken: [], subject: null });
    this.silence = { id: this.silence.id + 1, seconds: 0, counted: 0, firstTry: null };
    this.last = { bootId, uptimeSeconds };
  }

  /** A report has got no signed answer. Returns the step that is due, which is then noted as begun. */
  unanswered(sight: Sight, board: SimulatedBoard): FailsafeStep | null {
    const { instruction, silence } = this;
    const explained = this.reverted || sight.bootId === this.answeredIn || this.hasStagedBesidesRevert(sight);
    const step = instruction?.steps.find((each) => this.mayTake(each, sight) && board.isIn(each, { sight, explained }));
    const sameBoot = sight.bootId === this.last.bootId;
    const elapsed = sight.uptimeSeconds - (sameBoot ? this.last.uptimeSeconds : 0);
    this.last = { bootId: sight.bootId, uptimeSeconds: sight.uptimeSeconds };
    silence.firstTry = (sameBoot ? silence.firstTry : null) ?? sight.uptimeSeconds;
    silence.seconds += elapsed;
    if (!step && sight.bootId !== this.answeredIn && sight.staged.length === 0) this.instruction = null;
    if (!instruction || !step) return null;
    if (!this.isUnderWay(step, sight)) {
      if ((silence.counted += elapsed) < this.waitFor(step)) return null;
      this.taken.push({ step, armedIn: null });
      // A power cut may apply an install before it is noted as staged, and its trial needs the whole wait.
      if (step.action === 'install') silence.counted = 0;
    }
    this.subject = instruction.subject;
    return step;
  }

  /** The files of a step are in place, and the firmware has been asked to take them. */
  armed(step: FailsafeStep, { bootId }: Sight): void {
    this.taken.splice(-1, 1, { step, armedIn: bootId });
    this.reverted = step.action === 'revert';
  }

  /** A revert that the board refuses counts as taken, so that the restarts follow. Any other step is tried again. */
  refused(step: FailsafeStep): void {
    if (step.action === 'revert') this.taken.splice(-1, 1, { step, armedIn: 'never' });
  }

  armedOrderedRevert(): void {
    this.reverted = true;
  }

  private hasStagedBesidesRevert({ staged }: Sight): boolean {
    const reverts = this.instruction?.steps.filter(({ action }) => action === 'revert').flatMap(({ files }) => files);
    return staged.some((hash) => !reverts?.some(({ sha256 }) => sha256 === hash));
  }

  private isUnderWay(step: FailsafeStep, { bootId }: Sight): boolean {
    const last = this.taken.at(-1);
    return last?.step === step && (last.armedIn ?? bootId) === bootId;
  }

  private mayTake(step: FailsafeStep, sight: Sight): boolean {
    const inTime = step.startsBelow === undefined || (sight.trialCounter ?? Infinity) < step.startsBelow;
    return inTime && (this.timesTaken(step) < step.times || this.isUnderWay(step, sight));
  }

  private waitFor(step: FailsafeStep): number {
    return step.afterSeconds * (step.backoff ?? 1) ** this.timesTaken(step);
  }

  private timesTaken(step: FailsafeStep): number {
    return this.taken.filter((taken) => taken.step === step).length;
  }
}
