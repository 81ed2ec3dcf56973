import { MODEL } from './firmware.ts';

export const RELEASES = `/api/v1/models/${MODEL.name}/releases`;

const steer = ({ api, ids }, { kind, rollout, block, fallback }) =>
  api.post(`/api/v1/rollouts/${ids.get(rollout)}/${kind}`, { block, fallback });

/** How each kind of act is carried out. One that the server refuses throws a `Refusal`. */
export const ACTS = {
  async start({ api, ids, server }, { rollout, version, group, fallback, supersede, inSeconds, policy }) {
    const startAt = inSeconds && new Date(server.clock.ms + inSeconds * 1000).toISOString();
    const body = { model: MODEL.name, release: version, group, fallback, supersede, startAt, policy };
    ids.set(rollout, (await api.post('/api/v1/rollouts', body)).id);
  },
  pause: steer,
  resume: steer,
  cancel: steer,
  revert: steer,
  recall: ({ api }, { version, fallback }) => api.post(`${RELEASES}/${version}/recall`, { fallback }),
  clear: ({ api }, { version }) => api.post(`${RELEASES}/${version}/clear`),
  deleteRelease: ({ api }, { version }) => api.send('DELETE', `${RELEASES}/${version}`),
  deleteGroup: ({ api }, { group }) => api.send('DELETE', `/api/v1/groups/${group}`),
  async deleteDevice({ api, boards }, { serial }) {
    await api.send('DELETE', `/api/v1/devices/${serial}`);
    boards.devices.delete(serial);
  },
  label: ({ api }, { serial, labels }) => api.send('PATCH', `/api/v1/devices/${serial}`, { labels }),
  addToGroup: ({ api }, { serial, group }) => api.send('PATCH', `/api/v1/groups/${group}`, { add: [serial] }),
  removeFromGroup: ({ api }, { serial, group }) => api.send('PATCH', `/api/v1/groups/${group}`, { remove: [serial] }),
  join: ({ boards }, board) => boards.add(board),
  beginToFail: ({ boards }, fault) => boards.addFault(fault),
  goAway: ({ boards }, { serial }) => (boards.devices.get(serial).offline = true),
  deferReboots: ({ boards }, { serial }) => (boards.devices.get(serial).defersReboots = true),
  comeBack: ({ boards }, { serial }) =>
    Object.assign(boards.devices.get(serial), { offline: false, defersReboots: false }),
  powerCycle: ({ boards }, { serial }) => boards.devices.get(serial).reboot({ powerCut: true }),
};
