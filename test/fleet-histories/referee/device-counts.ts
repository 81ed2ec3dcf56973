import { isSurelyWatched, mayBeWatched } from './watch.ts';

// Every count of devices that a user can see agrees with the boards.

const count = (items, test) => items.filter(test).length;

export async function judgeDeviceCounts(referee, devices) {
  const { fleet, api } = referee;
  const boards = [...fleet.boards.values()];
  const serialsOf = (items) => items.map(({ serial }) => serial).toSorted();
  referee.compare('device-list', 'The listed devices', serialsOf(devices), serialsOf(boards));
  for (const device of devices) if (fleet.boards.has(device.serial)) judgeDevice(referee, device);
  judgeSummary(referee, await api.get('/api/v1/fleet'), devices);
  for (const { name, devices: shown } of await api.list('/api/v1/groups')) {
    const members = count(boards, (board) => fleet.isIn(board, name));
    referee.compare('group-count', `The devices of ${name}`, shown, members);
  }
  for (const version of new Set(boards.map(({ flash }) => releaseOf(fleet, flash))))
    if (version) judgeRelease(referee, await api.get(`/api/v1/models/${devices[0].model}/releases/${version}`));
}

const releaseOf = (fleet, { version }) => (fleet.versions.has(version) ? version : null);

function judgeDevice(referee, { serial, release, state, onBlockedRelease }) {
  const { fleet } = referee;
  const { flash, away } = fleet.boards.get(serial);
  referee.compare('device-list', `The release of ${serial}`, release, releaseOf(fleet, flash));
  if (!away && (state === 'silent' || (state === 'in-trial') !== flash.onTrial))
    referee.object('device-list', `${serial} is listed as ${state}, and is ${flash.onTrial ? '' : 'not '}on trial.`);
  referee.compare(
    'device-list',
    `Whether ${serial} is on a blocked release`,
    onBlockedRelease,
    fleet.blocks.has(flash.version),
  );
}

function judgeSummary(referee, summary, devices) {
  const { fleet } = referee;
  const byRelease = {};
  for (const { flash } of fleet.boards.values()) {
    const version = releaseOf(fleet, flash);
    byRelease[version] = (byRelease[version] ?? 0) + 1;
  }
  const shown = Object.fromEntries(summary.models[0].releases.map((one) => [one.version, one.devices]));
  referee.compare('summary', "The summary's devices", summary.devices, fleet.boards.size);
  referee.compare('summary', "The summary's releases", shown, byRelease);
  const needOf = ({ attention, state }) => attention ?? (state === 'silent' ? 'silent' : null);
  for (const [need, number] of Object.entries(summary.needsAPerson)) {
    const listed = count(devices, (device) => needOf(device) === need);
    referee.compare('summary', `The summary's ${need} devices`, number, listed);
  }
  const onBlocked = count(devices, (device) => device.onBlockedRelease);
  referee.compare('blocked-count', "The summary's devices on a blocked release", summary.onBlockedRelease, onBlocked);
}

function judgeRelease(referee, { version, devices: { running, onTrial, underWatch } = {} }) {
  const { fleet, clock } = referee;
  const boards = [...fleet.boards.values()].filter(({ flash }) => flash.version === version);
  const actual = { running: boards.length, onTrial: count(boards, ({ flash }) => flash.onTrial) };
  referee.compare('release-count', `The devices of ${version}`, { running, onTrial }, actual);
  const accepted = boards.filter(({ flash }) => !flash.onTrial).map((board) => board.accepted.at(-1));
  const least = count(accepted, (install) => !install.mayGoBack && isSurelyWatched(install, clock.ms));
  const most = actual.onTrial + count(accepted, (install) => install.mayGoBack || mayBeWatched(install, clock.ms));
  if (underWatch < least || underWatch > most)
    referee.object('release-count', `${version} has ${underWatch} under watch, and should have ${least} to ${most}.`);
}
