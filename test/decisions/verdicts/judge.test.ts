import { describe, expect, test } from '@jest/globals';
import { NO_BACKGROUND } from '../../../src/decisions/verdicts/background.ts';
import { judge, judgeWhileCounting } from '../../../src/decisions/verdicts/judge.ts';
import { oddsAgainstAllowance, oddsAgainstShare, shareThatCouldHide } from '../../../src/decisions/verdicts/odds.ts';
import { policySchema } from '../../../src/protocol/policy.ts';
import { Random } from '../../support/random.ts';

const inquiry = (stage, more) => ({ symptom: 'modem', stage, struck: stage !== 'ill' && stage !== 'cleared', ...more });
const ACCEPTED = { state: 'accepted', soaked: true };
const ILL = { ...ACCEPTED, failure: 'checks', inquiry: inquiry('ill', { lasting: true, probe: true, canProbe: true }) };
const KINDS = {
  busy: { state: 'soaking' },
  proven: ACCEPTED,
  stalled: { state: 'installing', overdue: true },
  silent: { state: 'installing', hearing: 'silent', gap: 2 },
  silentForDays: { state: 'installing', hearing: 'silent', gap: 9 },
  downloading: { state: 'installing', hearing: 'silent', gap: 2, overdue: true, fetching: true, runs: false },
  refused: { state: 'quarantined', failure: 'install' },
  cameAgain: { state: 'quarantined', failure: 'checks', inquiry: inquiry('confirmed') },
  recovered: { state: 'pending', failure: 'checks', inquiry: inquiry('recovered', { lasting: true }) },
  passedOnRetry: { ...ACCEPTED, inquiry: inquiry('passed') },
  soakedInTrial: { state: 'soaked', soaked: true },
  ill: ILL,
  justIll: { ...ILL, inquiry: { ...ILL.inquiry, lasting: false } },
  illWithNoWayBack: { ...ILL, inquiry: { ...ILL.inquiry, canProbe: false } },
  probeRecovered: {
    ...ILL,
    state: 'pending',
    runs: false,
    inquiry: inquiry('recovered', { lasting: true, probe: true }),
  },
  probeOnItsWay: { ...ILL, state: 'rolling-back', inquiry: { ...ILL.inquiry, stage: 'returning' } },
  probeReturnedIll: { ...ACCEPTED, inquiry: inquiry('passed', { probe: true, struck: false, stayed: true }) },
  gotWell: { ...ACCEPTED, inquiry: inquiry('passed', { probe: true, struck: false }) },
  probeStayedIll: { ...ACCEPTED, state: 'pending', inquiry: inquiry('cleared', { probe: true }) },
};

const PLAIN = { wave: 1, soaked: false, failure: null, excusedChecks: [], inquiry: null, runs: true };
const HEARD = { hearing: 'fresh', gap: 0, slow: false, failing: [] };
const HEARINGS = {
  fresh: {},
  heard: { hearing: 'heard' },
  late: { hearing: 'heard', gap: 1 },
  justBack: { gap: 3 },
  silent: { hearing: 'silent', gap: 2 },
};
const updated = (counts, values = {}) => ({
  cohorts: Object.entries(counts).map(([kind, count]) => ({ ...PLAIN, ...HEARD, ...KINDS[kind], values, count })),
});
const controls = (counts, values = {}) => ({
  controls: Object.entries(counts).map(([hearing, count]) => ({ ...HEARD, ...HEARINGS[hearing], values, count })),
});
const hadIt = (ever, now = 0, values = {}) => ({
  controlSymptoms: [{ values, symptom: 'modem', onsets: ever, ever, now }],
});

function judgementOn(parts, { policy = {}, shifts = [], by = judge, ...wave } = {}) {
  const all = (key) => parts.flatMap((part) => part[key] ?? []);
  const [cohorts, controlSymptoms] = [all('cohorts'), all('controlSymptoms')];
  const evidence = {
    durations: [1_200_000],
    cohorts,
    controls: all('controls'),
    controlSymptoms,
    shifts,
  };
  const size = cohorts.reduce((total, { count }) => total + count, 0);
  const status = { number: 1, size, isLast: false, waiting: 0, available: 0, overdue: false, ...wave };
  return by(evidence, status, policySchema.parse(policy), NO_BACKGROUND);
}
const verdictOn = (...args) => judgementOn(...args).verdict;

describe('came, went and came again', () => {
  test('the same failures fail a release in a quiet fleet, and pass in a noisy one', () => {
    const groups = [updated({ proven: 76, cameAgain: 4 }), controls({ fresh: 9000 })];
    expect(verdictOn([...groups, hadIt(45)])).toMatchObject({
      outcome: 'fail',
      symptom: 'modem',
      sentence: expect.stringMatching(
        /^4 of 80 \(5%\) updated devices failed the check modem .* 45 of 9000 \(0.5%\) not yet/,
      ),
      updated: { devices: 80, failed: 4 },
      controls: { devices: 9000 },
      probes: { cameAgain: 4 },
    });
    expect(verdictOn([...groups, hadIt(1200)]).outcome).toBe('pass');
  });

  test('a wave waits when the few devices that have accepted begin to fail, though most are still in trial', () => {
    const outcomeWith = (justIll) =>
      verdictOn([updated({ soakedInTrial: 15, proven: 5 - justIll, justIll }), controls({ fresh: 180 })]).outcome;
    expect([1, 3, 4].map(outcomeWith)).toEqual(['pass', 'waiting', 'waiting']);
  });

  test('the tolerance is also learnt from devices whose symptom did not come again', () => {
    const outcomeWith = (passedOnRetry) =>
      verdictOn([updated({ proven: 9975 - passedOnRetry, passedOnRetry, cameAgain: 25 })]).outcome;
    expect([0, 475].map(outcomeWith)).toEqual(['inconclusive', 'pass']);
  });

  test('overwhelming evidence needs no second try, unless the controls had it too or were not listening', () => {
    const canaries = updated({ recovered: 5 });
    const outcomes = [[controls({ fresh: 50 })], [controls({ fresh: 50 }), hadIt(50)], [controls({ heard: 50 })]].map(
      (others) => verdictOn([canaries, ...others]).outcome,
    );
    expect(outcomes).toEqual(['fail', 'waiting', 'waiting']);
  });

  test('a fault that is confined to one hardware revision is found and named', () => {
    const [a, c] = [{ hardwareRevision: 'A' }, { hardwareRevision: 'C' }];
    const groups = [updated({ proven: 1277 }, a), updated({ cameAgain: 3 }, c), controls({ fresh: 9500 }, a)];
    expect(verdictOn(groups)).toMatchObject({
      outcome: 'fail',
      confinedTo: { attribute: 'hardwareRevision', value: 'C' },
    });
    expect(verdictOn(groups, { policy: { spreadBy: [] } }).outcome).toBe('pass');
  });

  test('looking after every device reaches odds of 20 in fewer than one good rollout in 20', () => {
    const random = new Random(7);
    const misled = Array.from({ length: 1000 }).filter(() => {
      let hits = 0;
      // At the very edge of what is tolerated.
      return Array.from({ length: 200 }).some((_, tried) => {
        hits += Number(random.chance(0.02));
        return (oddsAgainstAllowance(hits, 0.02 * (tried + 1)) + oddsAgainstShare(hits, tried + 1, 0.02)) / 2 >= 20;
      });
    });
    expect(misled.length).toBeLessThan(1000 / 20);
  });
});

describe('after the accept', () => {
  test('devices that are ill while the controls are well fail the release', () => {
    expect(verdictOn([updated({ ill: 5 }), controls({ fresh: 50 })]).outcome).toBe('fail');
  });

  test('a symptom that the controls share is an outage', () => {
    const { verdict, background } = judgementOn([updated({ ill: 5 }), controls({ fresh: 50 }), hadIt(50, 50)]);
    expect([verdict.outcome, background.outages]).toEqual([
      'inconclusive',
      [{ symptom: 'modem', site: null, peak: 50, afterMs: 1_200_000 }],
    ]);
  });

  test('the controls of another site say nothing, so probes are sent', () => {
    const { verdict, suspicions } = judgementOn([
      updated({ ill: 50 }, { site: 'north' }),
      controls({ fresh: 900 }, { site: 'south' }),
    ]);
    expect([verdict.outcome, suspicions[0].wanted]).toEqual(['waiting', 3]);
  });

  test('one or two controls prove little, however many updated devices are ill', () => {
    const outcomes = [1, 2, 8].map(
      (fresh) => verdictOn([updated({ ill: 30, proven: 10 }), controls({ fresh })]).outcome,
    );
    expect(outcomes).toEqual(['waiting', 'waiting', 'fail']);
  });

  test('a symptom that only the controls have is a cure, and nothing waits', () => {
    const ill = { controls: [{ ...HEARD, values: {}, count: 50, failing: ['modem'] }] };
    const { verdict, advice } = judgementOn([updated({ proven: 5 }), ill, hadIt(50, 50)]);
    expect([verdict.outcome, verdict.cures, advice.outages]).toEqual(['pass', ['modem'], []]);
    expect(verdict.sentence).toMatch(/cures the check modem/);
  });

  test('probes that stay ill clear the release of a symptom that a few devices have', () => {
    const { verdict, advice, suspicions } = judgementOn([updated({ proven: 14, ill: 4, probeReturnedIll: 2 })], {
      isLast: true,
    });
    expect([verdict.outcome, advice.outages, suspicions[0].wanted]).toEqual(['pass', [], 0]);
  });

  test('probes that recover show nothing if the devices that stayed on the release got well too', () => {
    const isOver = (counts) => judgementOn([updated({ ...counts, probeOnItsWay: 3 })]).suspicions[0].over;
    expect([{ gotWell: 17 }, { gotWell: 10, ill: 7 }].map(isOver)).toEqual([true, false]);
  });

  test.each([
    [{ ill: 17, probeRecovered: 3 }, 'fail'],
    [{ ill: 17, probeStayedIll: 3 }, 'inconclusive'],
    [{ illWithNoWayBack: 20 }, 'inconclusive'],
    [{ ill: 1, proven: 19 }, 'pass'],
  ])('with no controls, %j is %s', (counts, outcome) => {
    expect(verdictOn([updated(counts)], { isLast: true }).outcome).toBe(outcome);
  });
});

describe('silence', () => {
  const canaries = updated({ proven: 12, silent: 8 });

  test('it fails a release when the controls are heard, and is inconclusive when they are not', () => {
    expect(verdictOn([canaries, controls({ fresh: 970, silent: 30 })]).outcome).toBe('fail');
    expect(verdictOn([canaries, controls({ fresh: 650, silent: 350 })])).toMatchObject({
      outcome: 'inconclusive',
      sentence: expect.stringContaining('may be an outage'),
    });
  });

  test('controls that have only just come back do not make their group look healthy', () => {
    expect(verdictOn([canaries, controls({ justBack: 1000 })]).outcome).toBe('inconclusive');
  });

  test('a control that has merely not timed out yet is no witness', () => {
    expect(verdictOn([updated({ silent: 5 }), controls({ late: 990, fresh: 10 })]).outcome).toBe('inconclusive');
  });

  test('in a small fleet, three controls that are heard are enough against five lost canaries', () => {
    const outcomeOf = ([silent, fresh]) => verdictOn([updated({ silent }), controls({ fresh })]).outcome;
    expect(
      [
        [5, 3],
        [5, 2],
        [50, 1],
      ].map(outcomeOf),
    ).toEqual(['fail', 'inconclusive', 'inconclusive']);
  });

  test('a silence is held against those of its own length', () => {
    const outcomeOf = (counts) =>
      verdictOn([updated(counts), controls({ fresh: 50, justBack: 30, silent: 20 })]).outcome;
    expect([{ silent: 5 }, { silentForDays: 5 }].map(outcomeOf)).toEqual(['inconclusive', 'fail']);
  });

  test('devices that are still downloading have not met the release', () => {
    expect(
      verdictOn([updated({ downloading: 4, proven: 1 }), controls({ fresh: 900 })], { overdue: true }),
    ).toMatchObject({
      outcome: 'waiting',
      sentence: expect.stringContaining('4 devices to download'),
      updated: { silent: 0 },
    });
  });

  test.each([
    [{ silent: 1, proven: 4 }, {}, 'waiting', true],
    [{ silent: 1, proven: 4, busy: 1 }, {}, 'waiting', false],
    [{ silent: 1, proven: 10 }, {}, 'pass', false],
    [{ silent: 1, proven: 4 }, { maxLost: 0 }, 'inconclusive', false],
    [{ silent: 2, proven: 9 }, {}, 'inconclusive', false],
    [{ silentForDays: 2, proven: 18 }, {}, 'waiting', true],
    [{ silentForDays: 2, proven: 18 }, { maxLost: 2 }, 'inconclusive', false],
    [{ silent: 2, proven: 1 }, {}, 'inconclusive', false],
  ])('doubt buys a bounded look: %j under %j is %s', (counts, policy, outcome, oneMore) => {
    const judgement = judgementOn([updated(counts), controls({ fresh: 35 })], { policy, available: 35, size: 5 });
    expect([judgement.verdict.outcome, judgement.oneMore]).toEqual([outcome, oneMore]);
  });

  test('a whole site that goes dark is no evidence, even if every updated device is there', () => {
    const parts = [updated({ silent: 50 }, { site: 'north' }), controls({ fresh: 900 }, { site: 'south' })];
    expect(verdictOn(parts, { isLast: true }).outcome).toBe('inconclusive');
  });
});

describe('with few controls or none', () => {
  test.each([
    [{ cameAgain: 1 }, 'fail'],
    [{ refused: 2 }, 'inconclusive'],
    [{ refused: 5, proven: 3 }, 'pass'],
    [{ silent: 3 }, 'inconclusive'],
    [{ silent: 4, proven: 16 }, 'inconclusive'],
    [{ cameAgain: 1, proven: 1 }, 'inconclusive'],
    [{ cameAgain: 1, proven: 9 }, 'pass'],
    [{ cameAgain: 2, proven: 18 }, 'inconclusive'],
    [{ cameAgain: 3, proven: 7 }, 'fail'],
    [{ cameAgain: 10, proven: 9990 }, 'pass'],
    [{ cameAgain: 1, busy: 1 }, 'waiting'],
    [{ stalled: 5 }, 'inconclusive'],
  ])('%j is %s', (counts, outcome) => {
    expect(verdictOn([updated(counts)], { isLast: true }).outcome).toBe(outcome);
  });

  test('a rollout in which every device has failed does not go on, with the tests turned off too', () => {
    expect(verdictOn([updated({ cameAgain: 1 })], { policy: { judge: 'limits', maxFailures: 10 } }).outcome).toBe(
      'fail',
    );
  });
});

test('a pass says how large a fault rate it could have missed', () => {
  expect(verdictOn([updated({ proven: 300 })])).toMatchObject({
    couldMiss: 0.0099,
    sentence: expect.stringContaining('up to 0.99%'),
  });
  // The one-sided 95% bound for 2 of 20, from the tables.
  expect(shareThatCouldHide(2, 20)).toBeCloseTo(0.2826, 3);
});

test('a plain limit counts failures, and silence only beyond that of the controls', () => {
  const limited = { policy: { judge: 'limits', maxFailures: '5%' } };
  expect(verdictOn([updated({ proven: 95, cameAgain: 5 })], limited).outcome).toBe('pass');
  expect(verdictOn([updated({ proven: 94, cameAgain: 6 })], limited).outcome).toBe('fail');
  expect(verdictOn([updated({ proven: 90, silent: 10 }), controls({ fresh: 900 })], limited).outcome).toBe('fail');
  expect(verdictOn([updated({ proven: 70, silent: 30 }), controls({ fresh: 630, silent: 270 })], limited).outcome).toBe(
    'inconclusive',
  );
});

test('a metric that has shifted on most devices fails the release', () => {
  const shifted = (beyond) => ({
    shifts: [{ metric: 'temperature', direction: 'rose', tolerance: 5, compared: 20, beyond }],
  });
  expect(verdictOn([updated({ proven: 20 })], shifted(19)).sentence).toMatch(
    /^temperature rose by more than 5 on 19 of 20/,
  );
  expect([19, 10].map((beyond) => verdictOn([updated({ proven: 20 })], shifted(beyond)).outcome)).toEqual([
    'fail',
    'pass',
  ]);
});

test('stragglers hold a wave until its deadline, but devices with a symptom hold it until they have answered', () => {
  const outcomes = (counts) => [false, true].map((overdue) => verdictOn([updated(counts)], { overdue }).outcome);
  expect(outcomes({ proven: 1000, busy: 10 })).toEqual(['waiting', 'pass']);
  expect(outcomes({ proven: 1000, recovered: 10 })).toEqual(['waiting', 'waiting']);
});

test('a wave that cannot be half filled does not let the next one open', () => {
  expect([false, true].map((overdue) => verdictOn([updated({ proven: 6 })], { size: 20, overdue }).outcome)).toEqual([
    'waiting',
    'inconclusive',
  ]);
});

test('while the counting of silence is behind, only a symptom fails a release, and no wave passes', () => {
  const outcomesOf = (counts) =>
    [judge, judgeWhileCounting].map((by) => verdictOn([updated(counts), controls({ fresh: 900 })], { by }).outcome);
  expect([{ silent: 5 }, { proven: 5 }, { cameAgain: 5 }].map(outcomesOf)).toEqual([
    ['fail', 'waiting'],
    ['pass', 'waiting'],
    ['fail', 'fail'],
  ]);
});

describe("a release's other rollouts", () => {
  const quiet = controls({ fresh: 900 });
  const pooled = (counts) => {
    const evidence = {
      durations: [1_200_000],
      controlSymptoms: [],
      shifts: [],
      ...updated(counts),
      ...quiet,
    };
    return { evidence, background: NO_BACKGROUND, policy: policySchema.parse({}) };
  };
  const beside = (counts, elsewhere) =>
    judgementOn([updated(counts), quiet], {
      by: (...args) => judge(...args, { ordinal: 1, proven: 0, pool: null, ...elsewhere }),
    });

  test('five failed canaries do not vanish among 100,000 healthy devices', () => {
    const elsewhere = { ordinal: 200, proven: 100_000, pool: pooled({ proven: 100_000, cameAgain: 5 }) };
    expect(beside({ cameAgain: 5 }, elsewhere)).toMatchObject({ verdict: { outcome: 'fail' }, blamesRelease: true });
  });

  test('a fault that is spread too thin for any one rollout adds up over them all', () => {
    const own = { proven: 9, cameAgain: 1 };
    expect(beside(own, { ordinal: 20 }).verdict.outcome).not.toBe('fail');
    expect(beside(own, { ordinal: 20, pool: pooled({ proven: 180, cameAgain: 20 }) })).toMatchObject({
      verdict: { outcome: 'fail', sentence: expect.stringContaining('Over all rollouts') },
      blamesRelease: true,
    });
  });

  test('they share one chance of a false alarm, however many there are', () => {
    const own = { proven: 16, cameAgain: 4 };
    const alone = verdictOn([updated(own), quiet]).odds;
    const shares = Array.from({ length: 200 }, (_, index) => beside(own, { ordinal: index + 1 }).verdict.odds / alone);
    expect(shares.reduce((total, share) => total + share)).toBeCloseTo(1, 1);
  });

  test('one failed canary raises a doubt, and no more, about a release that has proved itself', () => {
    const outcomeWith = (proven) =>
      judgementOn([updated({ cameAgain: 1 })], {
        by: (...args) => judge(...args, { ordinal: 2, proven, pool: null }),
      }).verdict.outcome;
    expect([0, 500].map(outcomeWith)).toEqual(['fail', 'inconclusive']);
  });
});
