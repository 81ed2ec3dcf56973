import { z } from 'zod';
import { count, time } from './fields.ts';

const incidence = z
  .object({
    affected: count,
    devices: count,
    varied: z.boolean().describe('Several spans were joined, and `affected` is the most that any of them had.'),
  })
  .meta({ id: 'Incidence' });
export type Incidence = z.infer<typeof incidence>;

const span = z.object({ from: time, to: time, onRelease: incidence, offRelease: incidence });
export type Span = z.infer<typeof span>;

const symptomChart = z
  .object({
    name: z.string().describe('A check, or other trouble such as `fell-back` or `silent`.'),
    title: z.string(),
    sentence: z.string(),
    spans: z.array(span).describe('At most 60, oldest first. None covers a time in which the rollout was not judged.'),
  })
  .meta({ id: 'SymptomChart' });
export type SymptomChart = z.infer<typeof symptomChart>;

export const symptomCharts = z
  .array(symptomChart)
  .describe("Symptoms over time, on the release and off it. The verdict's comes first. At most 10.");

export const SIDES = ['onRelease', 'offRelease'] as const;

/** A share on a logarithmic scale from 0 to 1, on which one device of the fleet still shows. */
export const heightOf = ({ affected, devices }: Incidence, fleet: number) =>
  affected === 0 ? 0 : Math.log1p((affected / devices) * fleet) / Math.log1p(fleet);

/** The one with more affected devices, or else with the greater share. If neither has any, the larger. */
export function worseOf(a: Incidence, b: Incidence): Incidence {
  const lead = a.affected - b.affected || (a.affected > 0 ? b.devices - a.devices : a.devices - b.devices);
  return { ...(lead > 0 ? a : b), varied: a.varied || b.varied || a.affected !== b.affected };
}

/** Joins the neighbours whose joining hides the least, until few enough are left. No peak is lost. */
export function condensed(spans: readonly Span[], most: number, sparedAtEnd = 1): Span[] {
  if (spans.length <= most) return [...spans];
  const joins = spans.slice(1, -sparedAtEnd).map((later, index) => {
    const earlier = spans[index] ?? later;
    const joined = {
      from: earlier.from,
      to: later.to,
      onRelease: worseOf(earlier.onRelease, later.onRelease),
      offRelease: worseOf(earlier.offRelease, later.offRelease),
    };
    return { index, joined, loss: lossOf(earlier, joined) + lossOf(later, joined) };
  });
  const { index, joined } = joins.reduce((best, join) => (join.loss < best.loss ? join : best));
  return condensed(spans.toSpliced(index, 2, joined), most, sparedAtEnd);
}

/** Whether any device had the symptom matters most, then how many, and least of all how many devices there were. */
function lossOf(span: Span, joined: Span): number {
  const distances = SIDES.map((side) => {
    const gap = (measure: (one: Incidence) => number) => Math.abs(measure(span[side]) - measure(joined[side]));
    return (
      gap(({ affected }) => Math.sign(affected)) +
      gap((one) => heightOf(one, 1e6)) +
      gap(({ devices }) => Math.log1p(devices)) / 100
    );
  });
  return Math.hypot(...distances) * Math.sqrt(Math.abs(Date.parse(span.to) - Date.parse(span.from)));
}
