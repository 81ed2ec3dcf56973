import { expect, test } from '@jest/globals';
import { evidenceFor } from '../../src/counting/evidence.ts';
import { talliesFor } from '../../src/counting/rollout-tallies.ts';
import { hearingOf } from '../../src/decisions/device/rhythm.ts';
import { Random } from '../support/random.ts';
import { miscountsIn } from '../support/recount.ts';
import { db, History, query, settings } from './history.ts';

// After each step of a history, the evidence that the tallies give must be what a walk through every row gives.

const STEPS = 60;

async function tallied(history) {
  const { all: tallies, criteria } = await history.counted();
  const lines = history.rollouts.flatMap(({ number, policy }) => {
    const view = {
      number,
      policy,
      releaseId: history.releaseId,
      durations: [],
      watchOver: false,
    };
    const { cohorts, controls, controlSymptoms } = evidenceFor(talliesFor(tallies, view, criteria), view, criteria);
    const where = ({ values }) => `${number} ${values[policy.spreadBy[0]]}`;
    return [
      ...cohorts.map((it) => [
        `${where(it)} wave ${it.wave} ${it.state} ${it.failure} ${it.hearing} ${it.slow}`,
        it.count,
      ]),
      ...controls.map((it) => [`${where(it)} control ${it.hearing}`, it.count]),
      ...controlSymptoms.flatMap((it) =>
        ['onsets', 'ever', 'now'].map((what) => [`${where(it)} ${it.symptom} ${what}`, it[what]]),
      ),
    ];
  });
  return summed([...lines, ...tallies.map(({ profile, count }) => [`silent ${profile.silent}`, count])]);
}

async function recounted(history) {
  const where = { modelId: history.owner.modelId };
  const [rows, faults] = [
    await db.device.findMany({ where, include: { members: true } }),
    await db.fault.findMany({ where }),
  ];
  const offlineBefore = history.now - settings.offlineAfterSeconds * 1000;
  const lines = rows.flatMap((row) => {
    const { seenAt, rhythm } = history.devices.find(({ id }) => id === row.id);
    const isCurrent = ({ rolloutNumber }) =>
      !row.members.some((it) => it.rolloutNumber > rolloutNumber && it.state === 'accepted');
    const told = row.members.filter((it) =>
      isCurrent(it)
        ? it.wave && (it.attempts > 0 || !UNTOLD.includes(it.state))
        : it.state === 'accepted' && !it.failure,
    );
    const [governing] = row.members
      .filter((it) => it.wave && isCurrent(it) && !isGivenBack(it))
      .sort((a, b) => b.rolloutNumber - a.rolloutNumber);
    const seen = history.rollouts.flatMap(({ number, policy, startAt }) => {
      if (row.status !== 'active') return [];
      const here = `${number} ${{ ...row.attributes, ...row.labels }[policy.spreadBy[0]]}`;
      const own = seenAt ? hearingOf(rhythm, seenAt, policy, history.now) : 'fresh';
      const found = told.find((it) => it.rolloutNumber === number && !isGivenBack(it));
      const member = found && (isCurrent(found) ? found : { ...found, wave: 1 });
      const isElsewhere =
        member && (!isCurrent(member) || (governing !== member && CHANGING.includes(governing?.state)));
      const hearing = isElsewhere ? 'heard' : own;
      const current = told.filter(isCurrent);
      const isControl =
        current.every(isGivenBack) && row.releaseId === null && !(seenAt < Math.min(startAt, offlineBefore));
      const slow = rhythm?.usualMs > policy.deadlineSeconds * 1000;
      const until =
        current.length === 0 && row.releaseId ? 0 : Math.min(...current.map(({ admittedAt }) => admittedAt));
      const isWitness = isControl && current.length === 0 && hearing !== 'silent';
      const onsets = faults.filter((it) => it.deviceId === row.id && it.at >= startAt && it.at < until);
      const lately = history.now - 2000 * (policy.soakSeconds + policy.deadlineSeconds);
      const keepsComing = (symptom) => onsets.filter((it) => it.symptom === symptom && it.at > lately).length > 1;
      return [
        [
          `${here} wave ${member?.wave} ${member?.state} ${member?.failure} ${hearing} ${slow}`,
          Number(Boolean(member)),
        ],
        [`${here} control ${hearing}`, Number(isControl)],
        ...onsets.map(({ symptom }) => [`${here} ${symptom} onsets`, 1]),
        ...[...new Set(onsets.map(({ symptom }) => symptom))].flatMap((symptom) => [
          [`${here} ${symptom} ever`, Number(isControl)],
          [`${here} ${symptom} now`, Number(isWitness && (symptom in row.memory.troubles || keepsComing(symptom)))],
        ]),
      ];
    });
    return [...seen, [`silent ${seenAt < offlineBefore}`, 1]];
  });
  return summed(lines);
}

const UNTOLD = ['pending', 'offered', 'withdrawn', 'skipped'];
const CHANGING = ['installing', 'soaking', 'soaked', 'accepting', 'reverting', 'rolling-back'];
const isGivenBack = ({ state }) => state === 'reverted' || state === 'withdrawn';

function summed(lines) {
  const sums = {};
  for (const [what, count] of lines) if (count > 0) sums[what] = (sums[what] ?? 0) + count;
  return sums;
}

test.each([1, 2, 3])('the tallies agree with a full recount all through history %i', async (seed) => {
  const history = await History.begin(new Random(seed));
  for (let step = 0; step < STEPS; step++) {
    const acts = await history.step();
    expect({ step, acts, counts: await tallied(history) }).toEqual({ step, acts, counts: await recounted(history) });
  }
  expect([await db.changedDevice.count(), await miscountsIn({ query })]).toEqual([0, []]);
});
