import { isReverted, stands } from './fleet.ts';
import { isSurelyWatched } from './watch.ts';

// A rollout's counts are the same wherever they are shown, and the states of its devices agree with their flash.

const ON_THE_RELEASE = ['soaking', 'soaked', 'accepting'];
const OFF_THE_RELEASE = ['pending', 'offered', 'installing', 'reverted', 'withdrawn', 'quarantined'];
const UNDER_WAY = ['offered', 'installing', ...ON_THE_RELEASE, 'reverting', 'rolling-back'];

const aboveZero = (counts) => Object.fromEntries(Object.entries(counts).filter(([, number]) => number > 0));

export async function judgeRolloutCounts(referee, rollout, atRest) {
  const { fleet, api, clock } = referee;
  const { id, name } = rollout;
  const { counts, verdict, settled } = await api.get(`/api/v1/rollouts/${id}`);
  const members = await api.list(`/api/v1/rollouts/${id}/devices`);
  rollout.verdict = verdict;
  const listed = {};
  for (const { state } of members) listed[state] = (listed[state] ?? 0) + 1;
  referee.compare('list-counts', `The counts of ${name} in the list`, aboveZero(rollout.counts), aboveZero(counts));
  referee.compare('rollout-counts', `The counts of ${name}`, aboveZero(counts), listed);
  for (const { serial, state } of members) {
    const board = fleet.boards.get(serial);
    const unfinished = atRest && !stands(rollout) && UNDER_WAY.includes(state);
    if (!board || !(rollout.wasFor.has(serial) || wasRecalledFrom(board, rollout)))
      referee.object('member-state', `${name} lists ${serial}, which is deleted or was never in its group.`);
    else if (unfinished || !(board.away || fitsFlash(state, board, rollout)))
      referee.object('member-state', `${name} has ${serial} as ${state}, and it runs ${board.flash.version}.`);
  }
  const isWatched = (install) =>
    install.rollout === rollout && !install.mayGoBack && isSurelyWatched(install, clock.ms);
  const watched = [...fleet.boards.values()].find(({ accepted }) => isWatched(accepted.at(-1)));
  if (settled && watched && !isReverted(rollout) && !fleet.blocks.has(rollout.version))
    referee.object('settled-early', `${name} is settled, while ${watched.serial} is under watch.`);
}

/** A recall reaches boards that no rollout was for, and one of its rollouts takes them back. */
const wasRecalledFrom = ({ accepted }, rollout) =>
  isReverted(rollout) && accepted.some(({ version, mayGoBack }) => version === rollout.version && mayGoBack);

function fitsFlash(state, { flash, accepted }, rollout) {
  const last = accepted.at(-1);
  if (ON_THE_RELEASE.includes(state)) return flash.version === rollout.version;
  if (OFF_THE_RELEASE.includes(state))
    return last.rollout !== rollout || last.unclear || flash.version !== last.version;
  if (state !== 'accepted' || last.version === rollout.version) return true;
  const since = accepted.findIndex(({ version }) => version === rollout.version);
  const movedOn = (install) => install.unclear || (install.rollout && install.rollout !== rollout);
  return since >= 0 && accepted.slice(since + 1).some(movedOn);
}
