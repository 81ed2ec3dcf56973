import { expect, test } from '@jest/globals';
import { asText } from '../../src/cli/terminal/document-text.ts';
import { explanationDocument } from '../../src/protocol/explanation-document.ts';
import { nextCharts, viewsOf } from '../../src/rollouts/explanation/charts.ts';
import { readingsOf } from '../../src/rollouts/explanation/incidence.ts';

const MINUTE = 60_000;

const tallyOf = (releaseId, place, count, failing, symptoms) => ({
  ...{ count, place, hearing: 'fresh', gone: false },
  tally: { profile: { state: 'accepted', governor: 0, places: {}, releaseId, failing, symptoms: { 1: symptoms } } },
});
const updated = (count, ...failing) =>
  tallyOf('new', { wave: 1, state: 'accepted', inquiry: failing[0] && { symptom: failing[0] } }, count, failing, []);
const controls = (count, ...failing) =>
  tallyOf(
    'old',
    undefined,
    count,
    failing,
    failing.map((symptom) => ({ symptom })),
  );

class Recording {
  rollout = { number: 1, releaseId: 'new', verdict: null };
  stored = [];
  now = new Date('2026-01-01T00:00:00Z');

  lasts(minutes, ...tallies) {
    this.stored = nextCharts(this.stored, readingsOf(tallies, this.rollout), this.rollout, this.now);
    this.now = new Date(this.now.getTime() + minutes * MINUTE);
    return this;
  }

  charts() {
    return viewsOf(this.stored, this.rollout, this.now);
  }

  /** The rows of the text chart, without their times. */
  rows() {
    const explanation = {
      ...{ headline: '', why: '', outcome: {}, rollout: {}, at: '', symptoms: [], timeline: [], needAPerson: [] },
      charts: this.charts(),
    };
    const rows = asText(explanationDocument(explanation)).matchAll(/\d\d:\d\d:\d\d {2,}(.*)$/gm);
    return [...rows].map(([, row]) => row.split(/ {2,}/));
  }
}

test('five devices show among 100,000, whichever side the rest is on, and so does an outage', () => {
  const recording = new Recording()
    .lasts(10, updated(5), controls(100_000))
    .lasts(10, updated(5, 'modem'), controls(100_000))
    .lasts(10, updated(5, 'modem'), updated(99_995), controls(5))
    .lasts(10, updated(100_000, 'modem'), controls(5, 'modem'));
  expect(recording.rows()).toEqual([
    ['0 of 5', '0 of 100000'],
    ['████████████ 5 of 5', '0 of 100000'],
    ['██ 5 of 100000', '0 of 5'],
    ['████████████ 100000 of 100000', '████████████ 5 of 5'],
  ]);
});

test('after months of a flapping check a chart is still small, and keeps its peak and its latest changes', () => {
  const recording = new Recording();
  for (let flap = 0; flap < 1000; flap++) {
    const ill = flap === 300 ? 90 : 1 + (flap % 3);
    recording.lasts(1, updated(ill, 'modem'), updated(100 - ill)).lasts(200, updated(100));
  }
  const [{ spans }] = recording.charts();
  const affected = spans.map(({ onRelease }) => onRelease.affected);
  expect([spans.length, Math.max(...affected), affected.slice(-6)]).toEqual([60, 90, [2, 0, 3, 0, 1, 0]]);
  expect([spans[0].from, ...spans.map(({ to }) => to)]).toEqual([
    ...['2026-01-01T00:00:00.000Z', ...spans.slice(1).map(({ from }) => from)],
    recording.now.toISOString(),
  ]);
  expect(recording.rows()).toHaveLength(16);
  expect(recording.rows().join()).toMatch(/ (up to )?90 of 100/);
});

test('a symptom that came twice for a minute is not lost among the waves', () => {
  const recording = new Recording();
  for (let devices = 10; devices < 2000; devices += 10) {
    recording.lasts(60, updated(devices), controls(2000 - devices));
    if (devices === 50 || devices === 60) recording.lasts(1, updated(5, 'modem'), updated(devices - 5));
  }
  expect(
    recording
      .rows()
      .map(([on]) => (on.includes('█') ? 'x' : '.'))
      .join(''),
  ).toMatch(/^\.+x\.+x\.+$/);
});

test('of hundreds of checks ten are kept, and one that had no room is given no past', () => {
  const names = Array.from({ length: 300 }, (_, index) => `check-${index}`);
  const recording = new Recording().lasts(10, updated(5), controls(50, ...names));
  recording.rollout.verdict = { symptom: 'check-299' };
  recording.lasts(10, updated(5, '__proto__'), controls(50, ...names));
  const [first, second, ...others] = recording.charts();
  expect([recording.stored.length, first.name, second.name, others.length]).toEqual([11, 'check-299', '__proto__', 8]);
  expect([first.spans.length, first.spans[0].from]).toEqual([1, '2026-01-01T00:10:00.000Z']);
});

test('a few devices that come and go in a large fleet rewrite nothing, but one more ill device does', () => {
  const recording = new Recording().lasts(1, updated(5, 'modem'), controls(100_000));
  const before = recording.stored;
  expect(recording.lasts(1, updated(5, 'modem'), controls(99_990)).stored.every((one) => before.includes(one))).toBe(
    true,
  );
  expect(recording.lasts(1, updated(6, 'modem'), controls(99_990)).rows()).toHaveLength(2);
});

test('boards that fell ill and were back between two evaluations are charted as ill on the release, once', () => {
  const place = { wave: 1, state: 'reverting', failure: 'checks', inquiry: { symptom: 'modem', stage: 'returning' } };
  const back = tallyOf('old', place, 2, [], []);
  const recording = new Recording().lasts(1, updated(5)).lasts(1, updated(3), back).lasts(1, updated(3), back);
  expect(recording.rows()).toEqual([
    ['0 of 5', '0 of 0'],
    ['████████ 2 of 5', '0 of 0'],
    ['0 of 3', '0 of 2'],
  ]);
});
