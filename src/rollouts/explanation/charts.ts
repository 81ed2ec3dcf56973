import type { RolloutTally } from '../../counting/rollout-tallies.ts';
import { share, showed } from '../../decisions/verdicts/wording.ts';
import type { Transaction } from '../../platform/database/database.ts';
import { condensed, SIDES, type Span, type SymptomChart, worseOf } from '../../protocol/symptom-chart.ts';
import type { Verdict } from '../../protocol/verdict.ts';
import type { RolloutRow } from '../rollout.ts';
import { type Reading, readingsOf } from './incidence.ts';

const MOST = { symptoms: 10, spans: 60 };
const LATEST_UNJOINED = 20;

/** A smaller change of a count begins no span, or a large fleet would rewrite its charts at every evaluation. */
const LEAST_CHANGE = 0.01;

/** The chart of a symptom that no device has. One that shows later takes its past from here. */
const NONE = '';

export interface StoredChart {
  symptom: string;
  /** The highest of its readings. A check that has only been failing all along has none, and is not shown. */
  concern: number;
  /** As in its latest reading. */
  back: number;
  /** The last one lasts until now. */
  spans: Span[];
}

const stored = async (db: Transaction, rolloutId: string) =>
  (await db.chart.findMany({ where: { rolloutId }, orderBy: { symptom: 'asc' } })) as unknown as StoredChart[];

/** Adds the present moment to the rollout's charts. While it is not judged, they have a span with no devices. */
export async function recordSymptoms(db: Transaction, rollout: RolloutRow, tallies: RolloutTally[], now: Date) {
  const [rolloutId, known] = [rollout.id, await stored(db, rollout.id)];
  if (rollout.judgedSince === null && known.length === 0) return;
  const next = nextCharts(known, readingsOf(rollout.judgedSince ? tallies : [], rollout), rollout, now);
  const dropped = known.map(({ symptom }) => symptom).filter((name) => !next.some(({ symptom }) => symptom === name));
  if (dropped.length > 0) await db.chart.deleteMany({ where: { rolloutId, symptom: { in: dropped } } });
  const changed = next.filter((chart) => !known.includes(chart));
  if (changed.length === 0) return;
  await db.$executeRaw`
    INSERT INTO symptom_charts (rollout_id, symptom, concern, back, spans)
    SELECT ${rolloutId}::uuid, * FROM jsonb_to_recordset(${JSON.stringify(changed)}::jsonb) AS chart(symptom text, concern float8, back int, spans jsonb)
    ON CONFLICT (rollout_id, symptom) DO UPDATE SET concern = excluded.concern, back = excluded.back, spans = excluded.spans`;
}

/** A chart that has not changed is returned as it is. */
export function nextCharts(
  known: StoredChart[],
  { present, read }: ReturnType<typeof readingsOf>,
  rollout: Pick<RolloutRow, 'verdict'>,
  now: Date,
): StoredChart[] {
  const chartOf = (name: string) => known.find(({ symptom }) => symptom === name);
  // Once there has been no room for a symptom, the past of a new one is unknown.
  const past = known.length > MOST.symptoms ? [] : (chartOf(NONE)?.spans ?? []);
  const candidates = [...new Set([...known.map(({ symptom }) => symptom), ...present])]
    .filter((symptom) => symptom !== NONE)
    .map((symptom) => {
      const concern = Math.max(chartOf(symptom)?.concern ?? 0, read(symptom).concern, isNamed(symptom, rollout));
      return { symptom, concern };
    });
  return [{ symptom: NONE, concern: 0 }, ...ranked(candidates, rollout).slice(0, MOST.symptoms)].map((next) => {
    const chart = chartOf(next.symptom);
    const [reading, at] = [read(next.symptom), now.toISOString()];
    const { back } = reading;
    const spans = [justBefore(reading, Math.max(back - (chart?.back ?? 0), 0)), reading].reduce(
      (all, one) => withReading(all, one, at),
      chart?.spans ?? past,
    );
    return spans === chart?.spans && next.concern === chart.concern && back === chart.back
      ? chart
      : { ...next, back, spans };
  });
}

/** A board that reboots quickly can fall ill and be back between two evaluations. It was ill on the release all the same. */
const justBefore = ({ onRelease: on, offRelease: off, ...rest }: Reading, wentBack: number): Reading => ({
  ...rest,
  onRelease: { ...on, affected: on.affected + wentBack, devices: on.devices + wentBack },
  offRelease: { ...off, affected: Math.min(off.affected, off.devices - wentBack), devices: off.devices - wentBack },
});

function withReading(spans: Span[], reading: Reading, now: string): Span[] {
  const last = spans.at(-1);
  const isNear = (a: number, b: number) => Math.abs(a - b) <= LEAST_CHANGE * a;
  const isSame = (side: (typeof SIDES)[number]) =>
    last && isNear(last[side].affected, reading[side].affected) && isNear(last[side].devices, reading[side].devices);
  if (SIDES.every(isSame)) return spans;
  const next = { from: now, to: now, onRelease: reading.onRelease, offRelease: reading.offRelease };
  return condensed([...lastingUntil(spans, now), next], MOST.spans, LATEST_UNJOINED);
}

const lastingUntil = (spans: Span[], to: string) =>
  spans.map((span, index) => (index === spans.length - 1 ? { ...span, to } : span));

const isNamed = (symptom: string, { verdict }: Pick<RolloutRow, 'verdict'>) =>
  Number(symptom.trim() === (verdict as Verdict | null)?.symptom);

const ranked = <Chart extends Pick<StoredChart, 'symptom' | 'concern'>>(
  charts: Chart[],
  rollout: Pick<RolloutRow, 'verdict'>,
) => charts.toSorted((a, b) => isNamed(b.symptom, rollout) - isNamed(a.symptom, rollout) || b.concern - a.concern);

export const chartsOf = async (db: Transaction, rollout: RolloutRow, now: Date) =>
  viewsOf(await stored(db, rollout.id), rollout, now);

export function viewsOf(charts: StoredChart[], rollout: Pick<RolloutRow, 'verdict'>, now: Date): SymptomChart[] {
  const shown = charts.filter(({ concern }) => concern > 0);
  return ranked(shown, rollout).map(({ symptom, spans }) => {
    const [on, off] = SIDES.map((side) => {
      const { affected, devices } = spans.map((span) => span[side]).reduce(worseOf);
      return share(affected, devices);
    });
    return {
      name: symptom.trim(),
      title: `Devices that ${showed(symptom)}`,
      sentence: `At worst, ${on} did so on the release, and ${off} off it.`,
      spans: lastingUntil(spans, now.toISOString()).filter((span) => SIDES.some((side) => span[side].devices > 0)),
    };
  });
}
