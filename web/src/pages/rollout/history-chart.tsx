import { AreaChart } from '@mantine/charts';
import { ColorSwatch, Group, Text } from '@mantine/core';
import { api } from '../../api/client.ts';
import { countIn, PHASES } from '../../parts/counts.tsx';
import { Loaded } from '../../parts/loaded.tsx';
import { Card, Empty } from '../../parts/page.tsx';
import { clockTime, dateTime, number } from '../../parts/words.ts';

const DAY_MS = 86_400_000;

export const useHistory = (id: string) =>
  api.useQuery('get', '/api/v1/rollouts/{id}/history', { params: { path: { id } } });

export function HistoryChart({ id }: { id: string }) {
  const history = useHistory(id);
  return (
    <Card title="Devices by state over time">
      <Loaded query={history}>
        {({ samples }) => {
          const [first, last] = [samples[0], samples.at(-1)];
          if (!first || !last || first === last) return <Empty>The chart begins when the first device reports.</Empty>;
          const phases = PHASES.filter(({ states }) => samples.some(({ counts }) => countIn(counts, states) > 0));
          const [from, to] = [Date.parse(first.at), Date.parse(last.at)];
          // The last state gets a stretch of its own, or a step chart would not show it.
          const points = [
            ...samples.map(({ at, counts }) => ({ at: Date.parse(at), counts })),
            { at: to + (to - from) / 12, counts: last.counts },
          ];
          const data = points.map(({ at, counts }) => ({
            at,
            ...Object.fromEntries(phases.map(({ name, states }) => [name, countIn(counts, states)])),
          }));
          const timeOf = (at: number) => (to - from > DAY_MS ? dateTime(new Date(at).toISOString()) : clockTime(at));
          return (
            <>
              <AreaChart
                h={230}
                type="stacked"
                curveType="stepAfter"
                data={data}
                dataKey="at"
                series={phases}
                withDots={false}
                withGradient={false}
                fillOpacity={0.75}
                strokeWidth={0}
                textColor="var(--mantine-color-dimmed)"
                xAxisProps={{ type: 'number', domain: ['dataMin', 'dataMax'], tickFormatter: timeOf }}
                yAxisProps={{ allowDecimals: false, width: 60, tickFormatter: number }}
                tooltipProps={{
                  content: ({ label, payload }) => (
                    <Tip
                      time={timeOf(Number(label))}
                      entries={payload.map(({ name, value }) => `${name}: ${String(value)}`)}
                    />
                  ),
                }}
                areaChartProps={{ title: 'Devices by state over time' }}
              />
              <Group gap="md" justify="center">
                {phases.map(({ name, color, states }) => (
                  <Group key={name} gap={6}>
                    <ColorSwatch
                      size={11}
                      withShadow={false}
                      color={`var(--mantine-color-${color.replace('.', '-')})`}
                    />
                    <Text size="xs">
                      {name} <b>{number(countIn(last.counts, states))}</b>
                    </Text>
                  </Group>
                ))}
              </Group>
            </>
          );
        }}
      </Loaded>
    </Card>
  );
}

const Tip = ({ time, entries }: { time: string; entries: string[] }) => (
  <div className="notice" data-tone="waiting">
    {[time, ...entries].join('\n')}
  </div>
);
