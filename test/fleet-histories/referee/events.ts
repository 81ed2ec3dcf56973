import * as callBacks from './call-backs.ts';
import { isReverted, stands } from './fleet.ts';

// What follows from each act that the server has taken, and from each revert that it has begun by itself.

const disturb = ({ fleet }, { serial }) => (fleet.boards.get(serial).disturbed = true);

/** These change only what the referee knows. */
export const FACTS = {
  join: ({ fleet, clock }, board) => fleet.add(board, clock.ms),
  deleteDevice: ({ fleet }, { serial }) => fleet.boards.delete(serial),
  deleteGroup: ({ fleet }, { group }) => fleet.groups.delete(group),
  label: ({ fleet }, { serial, labels }) => Object.assign(fleet.boards.get(serial).labels, labels),
  addToGroup: ({ fleet }, { serial, group }) => fleet.groups.get(group).serials.add(serial),
  removeFromGroup: ({ fleet }, { serial, group }) => fleet.groups.get(group).serials.delete(serial),
  goAway: ({ fleet }, { serial }) =>
    Object.assign(fleet.boards.get(serial), { away: true, wentAway: true, disturbed: true }),
  comeBack: ({ fleet }, { serial }) => (fleet.boards.get(serial).away = false),
  deferReboots: disturb,
  powerCycle: disturb,
  beginToFail({ fleet, clock }, fault) {
    fleet.faults.push(fault);
    if (fleet.blocks.has(fault.version)) callBacks.block(fleet, fault.version, clock.ms);
  },
};

export function noteStart({ fleet, clock, ids }, { rollout: name, ...request }) {
  const serials = { wasFor: new Set(), wasNotFor: new Set(), admitted: new Set(), barred: new Set() };
  fleet.rollouts.set(name, { ...request, ...serials, name, id: ids.get(name), startedAt: clock.ms });
}

/** `news` has the versions that the act has blocked, and the rollouts that it has reverted. */
export async function judgeAct(referee, act, news) {
  const { fleet, clock } = referee;
  const rollout = fleet.rollouts.get(act.rollout);
  const version = act.version ?? rollout?.version;
  const isRevert = act.kind === 'revert' && news.reverted.includes(rollout);
  const mayBlock = act.kind === 'recall' || (act.kind === 'revert' && act.block !== false);
  const order = { at: clock.ms, fallback: act.fallback };
  if (!mayBlock && news.blocked.length > 0) referee.object('wrongly-blocked', `A ${act.kind} has blocked a release.`);
  if (act.kind === 'clear') callBacks.clear(fleet, version);
  if (act.kind !== 'revert' && act.kind !== 'recall') return;
  await referee.readAdmissions(fleet.rolloutsOf(version));
  if (mayBlock && fleet.blocks.has(version)) callBacks.block(fleet, version, clock.ms);
  else if (mayBlock && (isRevert || !rollout))
    referee.object('not-blocked', `A ${act.kind} left ${version} unblocked.`);
  if (rollout) judgeRevert(referee, rollout, { ...order, block: mayBlock }, news);
  else {
    callBacks.recall(fleet, version, order);
    for (const ended of news.reverted) callBacks.revertRollout(fleet, ended, order);
    judgeEnded(referee, version);
  }
  const changed = news.reverted.length + news.blocked.length > 0;
  await judgeAudit(referee, { least: changed ? 1 : 0, most: 1, byServer: false });
}

function judgeRevert(referee, rollout, order, news) {
  const { fleet } = referee;
  if (stands(rollout)) referee.object('rollout-state', `${rollout.name} is ${rollout.state} after its revert.`);
  for (const { name } of news.reverted.filter((other) => other !== rollout))
    referee.object('rollout-state', `The revert of ${rollout.name} has reverted ${name} too.`);
  callBacks.revertRollout(fleet, rollout, order);
  if (order.block || !news.reverted.includes(rollout)) return;
  for (const { serial, accepted, trying } of fleet.boards.values())
    if ([accepted.at(-1), trying].some((install) => install?.rollout === rollout && !install.unclear))
      for (const other of fleet.rolloutsOf(rollout.version)) other.barred.add(serial);
}

export async function judgeWork(referee, news) {
  const { fleet, clock } = referee;
  const versions = new Set([...news.blocked, ...news.reverted.map(({ version }) => version)]);
  if (versions.size === 0) return;
  // A release that is blocked already may fail the tests without a change that the lists would show.
  let most = [...fleet.blocks.keys()].filter((version) => !versions.has(version) && fleet.isBad(version)).length;
  for (const version of versions) {
    await referee.readAdmissions(fleet.rolloutsOf(version));
    const reverted = news.reverted.filter((rollout) => rollout.version === version);
    const atOwnLimit = reverted.filter((rollout) => callBacks.mayHaveHitOwnLimit(fleet, rollout));
    const failedTests = reverted.length === 0 || atOwnLimit.length < reverted.length;
    if (failedTests && !fleet.isBad(version))
      referee.object('wrongly-blocked', `The server has reverted ${version}, which is good.`);
    most += atOwnLimit.length + Number(failedTests);
    callBacks.block(fleet, version, clock.ms);
    for (const rollout of reverted) callBacks.revertRollout(fleet, rollout, { at: clock.ms, onlyWatched: true });
    if (!failedTests) continue;
    callBacks.failRelease(fleet, version, clock.ms);
    judgeEnded(referee, version);
  }
  await judgeAudit(referee, { least: news.blocked.length, most, byServer: true });
}

/** A recall or a failed test leaves no rollout of the release live. */
function judgeEnded(referee, version) {
  for (const rollout of referee.fleet.rolloutsOf(version))
    if (!isReverted(rollout) && rollout.endedAt === undefined)
      referee.object('rollout-state', `${rollout.name} is still ${rollout.state}, though ${version} has failed.`);
}

/** One revert is one entry, however many rollouts it ends. */
async function judgeAudit(referee, { least, most, byServer }) {
  const isRevert = ({ action }) => action === 'rollout.revert' || action === 'release.recall';
  const entries = (await referee.api.list('/api/v1/audit')).filter(
    (entry) => isRevert(entry) && (entry.actor === 'the server') === byServer && !referee.audited.has(entry.id),
  );
  for (const { id } of entries) referee.audited.add(id);
  if (entries.length < least || entries.length > most)
    referee.object('audit', `A revert by ${byServer ? 'the server' : 'a person'} has ${entries.length} audit entries.`);
}
