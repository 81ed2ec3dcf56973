const pairs = (values) =>
  Object.entries(values)
    .flatMap(([key, value]) => (value === undefined ? [] : `${key}=${value}`))
    .join(' ');

const withFallback = ({ fallback }) => (fallback ? `, with the fallback ${fallback}` : '');
const flawOf = ({ flaw, serials }) => `${flaw} on ${serials?.join(' ') ?? 'every board'}`;

const SENTENCES = {
  start: (act) =>
    `Start ${act.rollout}: ${act.version} to ${act.group ?? 'all'}${act.inSeconds ? ` in ${act.inSeconds} s` : ''}` +
    `${act.supersede ? ', superseding' : ''}${withFallback(act)} [${pairs(act.policy)}]`,
  pause: ({ rollout }) => `Pause ${rollout}`,
  resume: ({ rollout }) => `Resume ${rollout}`,
  cancel: ({ rollout }) => `Cancel ${rollout}`,
  revert: (act) => `Revert ${act.rollout}${act.block === false ? ' without a block' : ''}${withFallback(act)}`,
  recall: (act) => `Recall ${act.version}${withFallback(act)}`,
  clear: ({ version }) => `Clear ${version}`,
  deleteRelease: ({ version }) => `Delete ${version}`,
  deleteGroup: ({ group }) => `Delete the group ${group}`,
  deleteDevice: ({ serial }) => `Delete ${serial}`,
  label: ({ serial, labels }) => `Label ${serial} ${pairs(labels)}`,
  addToGroup: ({ serial, group }) => `Add ${serial} to ${group}`,
  removeFromGroup: ({ serial, group }) => `Remove ${serial} from ${group}`,
  join: ({ serial, version, labels }) => `${serial} joins, on ${version}, with ${pairs(labels)}`,
  beginToFail: (act) => `${act.version} begins to fail: ${flawOf(act)}`,
  goAway: ({ serial }) => `${serial} goes away`,
  deferReboots: ({ serial }) => `${serial} begins to defer its reboots`,
  comeBack: ({ serial }) => `${serial} is back`,
  powerCycle: ({ serial }) => `${serial} loses power`,
  wait: ({ rounds, seconds }) => `${rounds} × ${seconds} s pass`,
  look: () => 'Look at the counts',
};

export const describeAct = (act) => SENTENCES[act.kind](act);

function serialsBy(boards, nameOf) {
  const serials = {};
  for (const board of boards) (serials[nameOf(board)] ??= []).push(board.serial);
  return Object.entries(serials).map(([name, some]) => `${name}: ${some.join(' ')}`);
}

export function describeFleet({ rollouts, boards, blocks }) {
  return [
    ...[...rollouts.values()].map(({ name, version, state }) => `${name} (${version}) ${state}`),
    ...[...blocks.keys()].map((version) => `${version} blocked`),
    ...serialsBy(boards.values(), ({ flash }) => `${flash.version}${flash.onTrial ? ' on trial' : ''}`),
  ].join(' | ');
}

export function storyOf({ boards, groups, faults, acts }, { outcomes, violations }) {
  const isIn = ({ where, serials }, { serial, labels }) =>
    serials?.includes(serial) ?? Object.entries(where).every(([key, value]) => labels[key] === value);
  const membersOf = (group) => boards.flatMap((board) => (isIn(group, board) ? board.serial : [])).join(' ');
  const named = groups.filter(({ name }) => acts.some(({ group }) => group === name));
  return [
    `Boards on ${serialsBy(boards, ({ version }) => version).join('; on ')}.`,
    ...named.map((group) => `Group ${group.name}: ${membersOf(group)}.`),
    ...faults.map((fault) => `${fault.version} ${flawOf(fault)}.`),
    ...acts.map((act, at) => `${at + 1}. ${describeAct(act)}${outcomes[at] === 'done' ? '.' : ` (${outcomes[at]})`}`),
    'Every board comes back, and time passes until all is quiet.',
    ...violations.map(({ rule, message }) => `WRONG (${rule}): ${message}`),
  ].join('\n');
}
