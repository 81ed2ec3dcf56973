import { RELEASES, SITES } from './worlds.ts';

// Worlds that were written by hand, for a fleet that reports every 2 seconds. Each is tried at several phases.

const QUICK = { soakSeconds: 4, deadlineSeconds: 10, watchSeconds: 60 };

const ran = (least) => (devices) => devices.filter(({ exposed }) => exposed).length >= least;
const allAccepted = (devices) => devices.every(({ runs, onTrial }) => runs === 'new' && !onTrial);

const story = (devices, release, world = {}) => ({
  release,
  world: { devices, tick: 2, sites: 1, giveUpAfter: 1500, ...world, policy: { ...QUICK, ...world.policy } },
});

const { good } = RELEASES;

export const STORIES = {
  'four boards need longer than the deadline to download': story(8, good, {
    slowLinks: { devices: 4, takes: [25, 40] },
  }),
  'every board needs longer than the deadline to download': story(20, good, {
    slowLinks: { share: 1, takes: [25, 40] },
  }),
  'kiosks are switched off just after the canaries have booted': story(20, good, {
    begins: ran(5),
    nights: { lasts: 120, spread: 6, zones: 1, earlier: 0 },
  }),
  'a check fails and passes on all boards after the last wave': story(16, good, {
    begins: allAccepted,
    flapping: { sites: SITES, lasts: Infinity, every: 8, share: 0.5, inStep: true },
  }),
  'a certificate expires on the old firmware': story(40, RELEASES['cures the old firmware'], { begins: ran(5) }),
  'all boards crash once they have accepted': story(
    12,
    { share: 1, crashesEvery: [3, 6], onceAccepted: true },
    { policy: { waves: ['100%'] } },
  ),
  'a sensor is unplugged on 6 of 20 boards': story(20, good, {
    begins: allAccepted,
    breaks: { devices: 6, within: 0 },
  }),
  'one canary is unplugged for good': story(40, good, { begins: ran(5), unpluggedCanaries: 1 }),
  'a modem fails on three boots in ten': story(20, good, { badBoots: 0.3 }),
  'a race loses half of the boots on the release': story(40, { share: 1, after: 0, ofBoots: 0.5 }),
  'a bad application creeps over the fleet': story(40, good, { begins: ran(5), application: { over: 40, lasts: 120 } }),
  'one hardware revision fails': story(60, { share: 1, after: 0, revision: 'B' }),
};
