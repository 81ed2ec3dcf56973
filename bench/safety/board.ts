import { activeBank, bankHolding, withContents } from '../../src/decisions/device/banks.ts';

// A two-bank board whose report says outright what it runs. The random histories test the reading of real metadata;
// leaving that out here makes a fleet of 10,000 fast enough to run many times.

const release = (id) => {
  const files = [{ name: id, sha256: id, size: 1 }];
  return [id, { id, version: id, trial: true, fwVersions: [0], files, blocked: false, trusted: true }];
};

export const MODEL = {
  banks: 2,
  trialLimit: 3,
  imageTypes: [],
  uncoveredTypes: [],
  releases: new Map(['old', 'new'].map(release)),
};

function eventOf({ earlier, rebooted, report: { firmware } }) {
  const { releaseId } = activeBank(earlier.banks);
  if (earlier.banks.active === null) return null;
  // A whole trial has passed between two reports.
  if (firmware.active === earlier.banks.active && firmware.left && earlier.delivery.update && rebooted)
    return { type: 'left-trial', releaseId: firmware.spare, by: firmware.left, wasHealthy: false };
  if (firmware.active === earlier.banks.active)
    return earlier.trial && !firmware.trial ? { type: 'accepted', releaseId } : null;
  return firmware.trial
    ? { type: 'arrived', releaseId: firmware.runs }
    : { type: 'left-trial', releaseId, by: firmware.left, wasHealthy: true };
}

export const PLAIN_BOARD = {
  traits: { trial: 'always', decidedAtReboot: true, rebootsToAccept: true, showsOnlyVersions: false },
  blankNotes: { layout: null },
  read(reports) {
    const { earlier, report } = reports;
    const { active, trial, runs, starts } = report.firmware;
    const moved = active !== earlier.banks.active;
    const event = eventOf(reports);
    return {
      readable: true,
      status: { state: 'accepted', certain: true, detail: '' },
      event,
      changed: event !== null,
      banks: moved
        ? { ...withContents(earlier.banks, { [active]: bankHolding('release', runs) }), active, previous: 1 - active }
        : earlier.banks,
      updateBank: 1 - active,
      trial: trial ? { counter: starts, counterLost: false, continues: !moved } : null,
      revertStaged: false,
      notes: earlier.board,
    };
  },
  statusInTrial: () => ({ state: 'in-trial', certain: true, detail: '' }),
  updateBank: ({ banks }) => 1 - banks.active,
  acceptFiles: () => [],
  revertFiles: () => [],
  obstacleToReturn: () => null,
  stepsOutOfTrial: () => [],
};

export const FACTORY = { active: 0, trial: false, runs: 'old', spare: null, starts: 0 };

/** The firmware after a reboot that applies this order. */
export function afterOrder(firmware, { kind, releaseId } = {}) {
  const switched = { active: 1 - firmware.active, spare: firmware.runs };
  if (kind === 'update') return { ...switched, runs: releaseId, trial: true, starts: 1 };
  if (kind === 'revert') return { ...switched, runs: firmware.spare, trial: false, starts: 0, left: 'revert' };
  if (firmware.trial && firmware.starts >= MODEL.trialLimit)
    return { ...afterOrder(firmware, { kind: 'revert' }), left: 'expiry' };
  return { ...firmware, trial: firmware.trial && kind !== 'accept', starts: firmware.starts + 1 };
}
