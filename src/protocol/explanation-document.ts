import type { Block } from '../formats/document.ts';
import { counted, someOf } from '../formats/text.ts';
import type { ExplanationView, SymptomView } from './api/explanations.ts';
import { condensed, heightOf, type Incidence, SIDES, type SymptomChart } from './symptom-chart.ts';

const heading = (level: 1 | 2 | 3, text: string): Block => ({ kind: 'heading', level, text });
const paragraph = (text: string): Block => ({ kind: 'paragraph', text });
const table = (headings: string[], rows: string[][]): Block => ({ kind: 'table', headings, rows });
const rest = (shown: number, all: number) =>
  all > shown ? [paragraph(`And ${counted(all - shown, 'more device')}.`)] : [];
const toSecond = (time: string) => `${time.slice(0, 19).replace('T', ' ')} UTC`;

/** An explanation in the order in which a person on call needs it. */
export function explanationDocument(explanation: ExplanationView): Block[] {
  const { headline, why, outcome, symptoms, timeline, rollout, at } = explanation;
  return [
    heading(1, headline),
    paragraph(why),
    paragraph(outcome.sentence),
    ...needs(explanation),
    ...chartSection(explanation.charts),
    ...symptoms.flatMap((symptom) => symptomSection(symptom, explanation.tried)),
    heading(2, 'Timeline'),
    table(
      ['Time', 'What happened'],
      timeline.map((event) => [toSecond(event.at), event.message]),
    ),
    paragraph(`This is rollout ${rollout.id}, as it stood at ${toSecond(at)}.`),
  ];
}

function needs({ needAPerson, rollout }: ExplanationView): Block[] {
  if (needAPerson.length === 0) return [paragraph('No device needs a person.')];
  const steps = new Map(needAPerson.map(({ attention, nextStep }) => [attention, nextStep]));
  return [
    heading(2, 'Who needs a person'),
    table(
      ['Serial', 'State', 'Why'],
      needAPerson.map(({ serial, attention, reason }) => [serial, attention, reason]),
    ),
    ...rest(needAPerson.length, rollout.needAPerson),
    ...[...steps].map(([attention, step]) => paragraph(`Next step for a ${attention} device: ${step}`)),
  ];
}

const CHART = { most: 3, rows: 16, barWidth: 12 };

function chartSection(charts: SymptomChart[]): Block[] {
  if (charts.length === 0) return [];
  const others = charts.slice(CHART.most).map(({ name }) => name);
  return [
    heading(2, 'Symptoms over time'),
    ...charts.slice(0, CHART.most).flatMap(chartBlocks),
    paragraph('Each row lasts until the next. Bars are shares on a logarithmic scale.'),
    ...(others.length > 0 ? [paragraph(`The console and the API also chart ${someOf(others)}.`)] : []),
  ];
}

/** Time runs down the page, so that every bar has its counts beside it. */
function chartBlocks({ title, sentence, spans }: SymptomChart): Block[] {
  const fleet = Math.max(...spans.flatMap((span) => SIDES.map((side) => span[side].devices)));
  const cell = (one: Incidence) => {
    const bar = '█'.repeat(Math.ceil(CHART.barWidth * heightOf(one, fleet)));
    return `${bar} ${one.varied ? 'up to ' : ''}${one.affected} of ${one.devices}`.trim();
  };
  const isOneDay = new Set(spans.map(({ from }) => from.slice(0, 10))).size === 1;
  const timeOf = (time: string) => time.slice(isOneDay ? 11 : 0, 19).replace('T', ' ');
  return [
    heading(3, title),
    paragraph(sentence),
    table(
      ['From (UTC)', 'On the release', 'Off the release'],
      condensed(spans, CHART.rows).map((span) => [timeOf(span.from), ...SIDES.map((side) => cell(span[side]))]),
    ),
  ];
}

function symptomSection(
  { name, sentence, blamed, devices, inCommon, controls, affected }: SymptomView,
  tried: number,
): Block[] {
  const shared = inCommon.map((trait) => trait.sentence).join(' ');
  return [
    heading(2, blamed ? `The cause: ${name}` : `Seen: ${name}`),
    paragraph(`${sentence} ${controls.sentence}`),
    ...(devices > 1 && devices < tried
      ? [paragraph(shared || 'No label or attribute sets them apart from the other updated devices.')]
      : []),
    table(
      ['Serial', 'Wave', 'Now', 'What became of it'],
      affected.map(({ serial, wave, state, course }) => [serial, String(wave ?? ''), state, course]),
    ),
    ...rest(affected.length, devices),
    ...quoted('What the check printed on', affected, ({ check }) => check && checkText(check)),
    ...quoted('The end of the boot log of', affected, ({ log }) => log),
  ];
}

type Affected = SymptomView['affected'][number];

function checkText({ output, timedOut, exitStatus }: NonNullable<Affected['check']>): string {
  const end = timedOut ? '(timed out)' : exitStatus === null ? '' : `(exit status ${exitStatus})`;
  return `${output.trimEnd()}\n${end}`.trim();
}

const MOST_QUOTES = 5;
const MOST_SERIALS = 3;

/** Devices that printed the same text share one quote. */
function quoted(what: string, devices: Affected[], textOf: (device: Affected) => string | null): Block[] {
  const serialsByText = new Map<string, string[]>();
  for (const device of devices) {
    const text = textOf(device);
    if (text) serialsByText.set(text, [...(serialsByText.get(text) ?? []), device.serial]);
  }
  return [...serialsByText]
    .slice(0, MOST_QUOTES)
    .flatMap(([text, serials]): Block[] => [
      heading(3, `${what} ${someOf(serials, serials.length, MOST_SERIALS)}`),
      { kind: 'verbatim', text },
    ]);
}
