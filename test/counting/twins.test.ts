import { expect, test } from '@jest/globals';
import * as inSql from '../../dist/counting/rules-in-sql.js';
import { inGroup } from '../../dist/groups/membership.js';
import { sql } from '../../dist/platform/database/database.js';
import { isAddressed } from '../../src/counting/audience.ts';
import { hasSay, isExposed } from '../../src/counting/profile.ts';
import { counting } from '../../src/decisions/amounts.ts';
import { needOf, NEEDS } from '../../src/protocol/states.ts';
import { Random } from '../support/random.ts';
import { db, History, settings } from './history.ts';

// Tallies are asked in TypeScript, and lists in SQL. Each rule that is written in both must take the same devices.

const STEPS = 40;
const VALUES = {
  site: ['north', 'south', 'east'],
  rack: ['a', 'b'],
  release: ['1.0', '2.0'],
  state: ['accepted', 'silent', 'broken'],
};

function drawFilter(random) {
  const condition = (key) => {
    const values = random.shuffled(VALUES[key]).slice(0, 1 + random.below(2));
    return { key, op: random.pick(['in', 'not-in']), values };
  };
  return random
    .shuffled(Object.keys(VALUES))
    .slice(0, 1 + random.below(2))
    .map(condition);
}

/** Each rule's name, with the question to a profile and the condition on a row d of devices. */
function twinsOf({ rollouts, releaseId, now }, groups) {
  const silentBefore = new Date(now - settings.offlineAfterSeconds * 1000);
  const catalog = { releases: new Map([[releaseId, { version: '2.0' }]]) };
  const inRollout = (number, rule) =>
    sql`EXISTS (SELECT FROM members m WHERE m.device_id = d.id AND m.rollout_number = ${number} AND ${rule})`;
  return [
    ...groups.map((group) => [
      `filter ${JSON.stringify(group.filter)}`,
      (profile) => isAddressed(profile, { group, catalog }),
      sql`d.status <> 'revoked' AND ${inGroup(group, { silentBefore })}`,
    ]),
    ...NEEDS.map((need) => [
      `need ${need}`,
      (profile) => needOf(profile) === need,
      sql`${inSql.needOf(inSql.isSilent(silentBefore))} = ${need}`,
    ]),
    ...rollouts.flatMap(({ number }) => [
      [
        `say of ${number}`,
        ({ places }) => number in places && hasSay(places[number]),
        inRollout(number, inSql.hasSay()),
      ],
      [
        `exposed in ${number}`,
        ({ places }) => number in places && isExposed(places[number]) && !places[number].movedOn,
        inRollout(number, sql`${inSql.EXPOSED} AND ${inSql.isCurrent()}`),
      ],
    ]),
  ];
}

test.each([1, 2, 3])('the rules in SQL agree with their twins all through history %i', async (seed) => {
  const history = await History.begin(new Random(seed));
  const { tenantId, modelId } = history.owner;
  const groups = [];
  const kindsThatTookSome = new Set();
  for (let step = 0; step < STEPS; step++) {
    await history.step();
    groups.push(await db.group.create({ data: { tenantId, name: `g${step}`, filter: drawFilter(history.random) } }));
    const { all } = await history.counted();
    for (const [rule, takes, condition] of twinsOf(history, groups.slice(-3))) {
      const [{ rows }] =
        await db.$queryRaw`SELECT count(*)::int AS rows FROM devices d WHERE d.model_id = ${modelId}::uuid AND ${condition}`;
      expect({ step, rule, devices: counting(all, ({ profile }) => takes(profile)) }).toEqual({
        step,
        rule,
        devices: rows,
      });
      if (rows > 0) kindsThatTookSome.add(rule.split(' ')[0]);
    }
  }
  expect([...kindsThatTookSome].sort()).toEqual(['exposed', 'filter', 'need', 'say']);
});
