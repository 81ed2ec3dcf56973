import type { BoardKind } from '../board-kind.ts';
import { BLANK_NOTES, notesOf } from './notes.ts';
import { read } from './read.ts';

/** One boot on an accepted bank reloads the counter. If it is as short after several, TF-A's limit is not the model's. */
const BOOTS_TO_RELOAD = 3;

/** STM32MP as ST ships it: the agent writes the idle bank and the metadata, and TF-A counts the trial. */
export const fwuDirect: BoardKind = {
  // The reboot after an accept reloads TF-A's counter, which the next trial needs full.
  traits: { trial: 'always', decidedAtReboot: false, rebootsToAccept: true, showsOnlyVersions: false },
  blankNotes: BLANK_NOTES,
  read,
  statusInTrial: (_, { state, detail }) => ({
    state: 'in-trial',
    certain: true,
    detail: state === 'in-trial' ? detail : '',
  }),
  updateBank: ({ banks: { active } }) => (active === null ? null : 1 - active),
  acceptFiles: () => [],
  revertFiles: () => [],
  controlFiles: () => [],

  obstacleToReturn(record) {
    const { layout } = notesOf(record);
    return layout?.banks[layout.previous]?.state === 'accepted' ? null : `bank ${layout?.previous} is not accepted`;
  },

  stepsOutOfTrial: (bank, { trialLimit }) => [
    { state: 'trial', bank, action: 'revert', files: [], times: 1 },
    { state: 'trial', bank, action: 'restart', files: [], times: trialLimit + 1 },
    { state: 'expired', bank, action: 'restart', files: [], times: 1 },
  ],

  restartOwed: (record) =>
    notesOf(record).namesFailedBank
      ? { reason: 'TF-A has fallen back, and the metadata still names the failed bank.', urgent: true }
      : null,

  /** ST's newer TF-A does so after a power loss. */
  mayRetryFailedBank: (record) => notesOf(record).namesFailedBank,

  restartBeforeUpdate(record) {
    if (record.banks.lingering) return 'The bank that the update would be written to is still running.';
    return (
      notesOf(record).shortCounter && "TF-A reloads its count of a trial's starts only at a boot of an accepted bank."
    );
  },

  obstacleToUpdate(record, { trialLimit }) {
    const { value, boots = 0 } = notesOf(record).shortCounter ?? {};
    return boots < BOOTS_TO_RELOAD
      ? null
      : `TF-A gives a trial ${value} starts, and its model's trialLimit is ${trialLimit}. Run: twinbank model update --trial-limit ${value}.`;
  },

  bankMarks: (record) => notesOf(record).layout?.banks ?? [],

  objectionTo: ({ banks }) => (banks === 2 ? null : 'has 2 banks'),

  protection: ({ trialLimit }) => ({
    doesNotBoot: `TF-A goes back to the earlier bank after ${trialLimit} starts, if a watchdog restarts the board. It never leaves a bank that has been accepted.`,
    losesNetwork: 'The agent reverts the trial by itself.',
    powerFails:
      'Only the idle bank is written, so the board starts its earlier firmware. With no backup battery, a power loss also ends a trial, or on newer TF-A starts it anew.',
  }),
};
