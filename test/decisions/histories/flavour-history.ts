import { manufacture, modelFieldsOf, specOfFlavour } from '../../../src/simulator/board/flavours.ts';
import { FILES, releaseIn, releasesOfSpec } from './catalogs.ts';
import { showsWhatItRuns } from './endings.ts';
import * as referee from './flavour-referee.ts';
import { History, Over, Violation } from './history.ts';

const tfa = (random, counter) => ({ tfa: { counter, battery: random.chance(0.3) } });
const eitherEsrt = (random) => ({ esrtAfterFallback: random.pick(['old', 'failed']) });

/** For each kind: its flavours, with what differs among their boards or is not established. */
export const VARIANTS = {
  'fwu-uncovered': {
    'stm32mp-upstream': (random, { uncovered }) => ({
      ...tfa(random, 'upstream'),
      uncovered: { ...uncovered, acceptedAtFactory: random.chance(0.5) },
    }),
  },
  'fwu-hidden': {
    synquacer: (random) => ({
      banks: 2 + random.below(2),
      metadataVersion: random.pick([1, 2]),
      ignoreOsIndications: random.chance(0.3),
      ...(random.chance(0.5) && { imageTypes: specOfFlavour('u-boot-fwu').imageTypes }),
    }),
  },
  'fwu-direct': {
    'stm32mp-st': (random) => tfa(random, 'upstream'),
    'stm32mp-st-v2': (random) => tfa(random, 'upstream'),
    'stm32mp-st-newer': (random) => tfa(random, random.pick(['st', 'st-stops-at-1'])),
  },
  slots: { qualcomm: eitherEsrt, jetson: eitherEsrt },
  'single-bank': { 'u-boot-single': () => ({}), pc: () => ({}), corstone: () => ({}) },
};

/** A history of another kind of board. The power can also go at each write that its firmware makes. */
export class FlavourHistory extends History {
  equip({ kind }) {
    const { random } = this;
    const flavour = random.pick(Object.keys(VARIANTS[kind]));
    const spec = specOfFlavour(flavour, VARIANTS[kind][flavour](random, specOfFlavour(flavour)));
    Object.assign(this, { referee, board: manufacture(spec, 'board') });
    const always = Object.keys(this.board.report()).filter(
      (field) => !['metadata', 'staged', 'capsuleLast'].includes(field),
    );
    this.fields = [...always, 'lastOrderId', ...(random.chance(0.5) ? ['capsuleLast'] : [])];
    // The least that a board with no metadata must report. An ESRT that outlives a fallback needs the hook's word.
    this.terse = spec.esrtAfterFallback === 'old' && !kind.match(/direct|uncovered/) && random.chance(0.3);
    if (this.terse) this.fields = ['esrt', 'capsuleResults', 'lastOrderId'];
    return { ...modelFieldsOf(spec), releases: releasesOfSpec(spec) };
  }

  report() {
    const report = super.report();
    return this.terse
      ? { ...report, esrt: report.esrt.map(({ imageType, version }) => ({ imageType, version })) }
      : report;
  }

  /** A hook's accept or revert, and a fallback, can leave the same ESRT. Only the noted order tells them apart. */
  reboot(why, powerCut) {
    const wasInTrial = this.ranOnTrial && this.endedTrialIn !== this.bootId;
    super.reboot(why, powerCut);
    const { model } = this.server.data;
    const endedUnnoted = wasInTrial && !this.ranOnTrial;
    if (model.kind === 'slots' && (endedUnnoted || !showsWhatItRuns(this.board, model)))
      this.past.obscure('its ESRT did not show how a trial ended');
    return true;
  }

  remember(order) {
    super.remember(order);
    if (order.kind === 'accept' || order.kind === 'revert') this.endedTrialIn = this.bootId;
  }

  writesOf({ kind, action = kind, files, targetBank }) {
    const uncovered = kind === 'update' ? this.board.spec.uncovered?.types : undefined;
    const downloaded = files.map(({ name, sha256 }) => ({ name, bytes: FILES.get(sha256) }));
    const { writes, refusal } = this.board.procedureFor({ kind: action, files: downloaded, targetBank, uncovered });
    if (refusal) this.log?.(refusal);
    return { writes, refused: refusal !== undefined };
  }

  boot(powerCut) {
    const { board, random } = this;
    let cutInWrite = false;
    board.boot({
      powerCut,
      starts: (firmware) => this.flaws[releaseIn(firmware)] !== 'does-not-boot',
      arrange: (names) => random.shuffled(names),
      cutsPower: (point) => {
        const cut = random.chance(this.trouble / 8);
        if (cut) this.log?.(`The power is cut at a write of the firmware's: ${point}.`);
        cutInWrite ||= cut;
        return cut;
      },
    });
    const { bricked, stuck } = board.truth();
    if (cutInWrite) this.past.obscure("the power failed in a write of the firmware's");
    if (board.spec.banks === 1 && board.truth().staged) this.past.obscure('a capsule was left over on its only bank');
    if (!bricked && !stuck) return;
    // These are the limits that the model's protection states. No order can prevent them.
    if (board.truth().flash.length === 1) throw new Over('it has one bank');
    if (cutInWrite) throw new Over("the power failed in a write of the firmware's");
    throw new Violation(`the board is ${stuck ? 'stuck' : 'bricked'}`);
  }
}
