import { AreaChart } from '@mantine/charts';
import { Group, Text } from '@mantine/core';
import { useState } from 'react';
import type { Schemas } from '../../api/client.ts';
import { Choice } from '../../parts/choices.tsx';
import { List } from '../../parts/list.tsx';
import { Card } from '../../parts/page.tsx';
import { clockTime, date, dateTime, duration, number } from '../../parts/words.ts';

type Chart = Schemas['SymptomChart'];
type Span = Chart['spans'][number];

const DAY_MS = 86_400_000;

// In an outage the two lines lie on each other, so one is dashed.
const SIDES = [
  { name: 'onRelease', label: 'On the release', color: 'red.7', strokeDasharray: undefined },
  { name: 'offRelease', label: 'Off the release', color: 'blue.6', strokeDasharray: '5 4' },
] as const;

const lengthOf = ({ from, to }: Span) => Math.max(Date.parse(to) - Date.parse(from), 1);

const inWords = ({ affected, devices, varied }: Schemas['Incidence']) =>
  `${varied ? 'up to ' : ''}${number(affected)} of ${number(devices)}`;

export function SymptomCharts({ of: charts }: { of: Chart[] }) {
  const [chosen, choose] = useState('');
  const chart = charts.find(({ title }) => title === chosen) ?? charts[0];
  if (!chart) return null;
  const choice = (
    <Choice
      aria-label="Symptom"
      size="xs"
      maw={220}
      of={charts.map(({ title, name }) => ({ value: title, label: name }))}
      value={chart.title}
      onChange={({ target }) => choose(target.value)}
    />
  );
  return (
    <Card title="Symptoms over time" actions={charts.length > 1 && choice}>
      <Text size="sm" className="wraps">
        <b>{chart.title}.</b> {chart.sentence}
      </Text>
      <Plot of={chart} />
      <Group gap="md" justify="center">
        {SIDES.map(({ label, color, strokeDasharray }) => (
          <Text key={label} size="xs">
            <svg width={30} height={8} aria-hidden stroke={`var(--mantine-color-${color.replace('.', '-')})`}>
              <path d="M0 4h24" strokeWidth={3} strokeDasharray={strokeDasharray} />
            </svg>
            {label}
          </Text>
        ))}
      </Group>
      <Text size="xs" c="dimmed">
        Each line is a share of the devices on its side, and breaks where there are none. The scale is logarithmic, and
        short times are drawn wider.
      </Text>
      <details>
        <Text component="summary" size="sm">
          The counts
        </Text>
        <List
          label="The counts"
          narrow
          rows={chart.spans}
          empty=""
          columns={{
            From: ({ from }) => dateTime(from),
            For: (span) => duration(lengthOf(span) / 1000),
            ...Object.fromEntries(SIDES.map(({ name, label }) => [label, (span: Span) => inWords(span[name])])),
          }}
        />
      </details>
    </Card>
  );
}

function Plot({ of: { spans, title } }: { of: Chart }) {
  const fleet = Math.max(...spans.flatMap((span) => SIDES.map(({ name }) => span[name].devices)));
  const heightOf = (share: number) => Math.log1p(share * fleet) / Math.log1p(fleet);
  const shares = [
    0,
    ...[6, 5, 4, 3, 2, 1, 0].map((power) => 10 ** -power).filter((share) => share === 1 || share * fleet >= 2),
  ];
  const percentAt = (height: number) => (100 * Math.expm1(height * Math.log1p(fleet))) / fleet;

  // Half of the width goes by time and half is shared out evenly, or a bad minute would vanish among good weeks.
  const msBefore = (index: number) => spans.slice(0, index).reduce((ms, span) => ms + lengthOf(span), 0);
  const startOf = (index: number) => msBefore(index) / msBefore(spans.length) + index / spans.length;
  const data = spans.flatMap((span, index) => {
    const heights = SIDES.map(({ name }) => {
      const { affected, devices } = span[name];
      return [name, devices === 0 ? null : heightOf(affected / devices)] as const;
    });
    return [startOf(index), startOf(index + 1) - 1e-6].map((x) => ({ x, ...Object.fromEntries(heights) }));
  });
  const starts = spans.map((_, index) => startOf(index));
  const spanAt = (x: number) => spans[starts.findLastIndex((start) => start <= x)];
  const isLong = Date.parse(spans.at(-1)?.from ?? '') - Date.parse(spans[0]?.from ?? '') > DAY_MS;
  const timeOf = (time = '') => (isLong ? `${date(time)} ${clockTime(time).slice(0, 5)}` : clockTime(time));
  return (
    <AreaChart
      h={230}
      curveType="linear"
      data={data}
      dataKey="x"
      series={[...SIDES]}
      connectNulls={false}
      withDots={false}
      withGradient={false}
      fillOpacity={0.15}
      strokeWidth={2.5}
      textColor="var(--mantine-color-dimmed)"
      xAxisProps={{
        type: 'number',
        domain: [0, 2],
        ticks: starts.filter((_, index) => timeOf(spans[index]?.from) !== timeOf(spans[index - 1]?.from)),
        interval: 'preserveStart',
        minTickGap: 24,
        tickFormatter: (x: number) => timeOf(spanAt(x)?.from),
      }}
      yAxisProps={{
        domain: [0, 1],
        ticks: shares.map(heightOf),
        interval: 0,
        width: 60,
        tickFormatter: (height: number) => `${Number(percentAt(height).toPrecision(1))}%`,
      }}
      tooltipProps={{ content: ({ label }) => <Tip of={spanAt(Number(label))} /> }}
      areaChartProps={{ title, margin: { top: 10, right: 4 } }}
    />
  );
}

const Tip = ({ of: span }: { of: Span | undefined }) =>
  span && (
    <div className="notice" data-tone="waiting">
      {[
        `${dateTime(span.from)}, for ${duration(lengthOf(span) / 1000)}`,
        ...SIDES.map(({ name, label }) => `${label}: ${inWords(span[name])}`),
      ].join('\n')}
    </div>
  );
