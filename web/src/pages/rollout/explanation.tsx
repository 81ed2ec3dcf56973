import { Button, Code, Text } from '@mantine/core';
import { useState } from 'react';
import { useParams } from 'react-router';
import { api, BASE_URL, every, type Schemas } from '../../api/client.ts';
import { List } from '../../parts/list.tsx';
import { Loaded } from '../../parts/loaded.tsx';
import { Card, Page, To } from '../../parts/page.tsx';
import { Notice, State, toneOf } from '../../parts/state.tsx';
import { Timeline } from '../../parts/timeline.tsx';
import { counted, query } from '../../parts/words.ts';
import { RolloutState } from './rollouts.tsx';
import { SymptomCharts } from './symptom-chart.tsx';

type Explanation = Schemas['Explanation'];
type Affected = Schemas['Symptom']['affected'][number];

const REPORTS = [
  { format: 'html', name: 'HTML', ending: 'html' },
  { format: 'markdown', name: 'Markdown', ending: 'md' },
];

export default function ExplanationPage() {
  const { id = '' } = useParams();
  const explanation = api.useQuery(
    'get',
    '/api/v1/rollouts/{id}/explanation',
    { params: { path: { id } } },
    { refetchInterval: every(5000) },
  );
  const rollout = explanation.data?.rollout;
  return (
    <Page
      title={rollout ? `What happened to ${rollout.model} ${rollout.release}` : 'Explanation'}
      badge={rollout && <RolloutState of={rollout} />}
      about={rollout && <To to={`/rollouts/${rollout.id}`}>Back to rollout {rollout.number}</To>}
      actions={
        rollout &&
        REPORTS.map(({ format, name, ending }) => (
          <Button
            key={format}
            variant="default"
            component="a"
            href={`${BASE_URL}/api/v1/rollouts/${rollout.id}/report?format=${format}`}
            download={`rollout-${rollout.number}.${ending}`}
          >
            Save as {name}
          </Button>
        ))
      }
    >
      <Loaded query={explanation}>
        {(data) => (
          <>
            <Notice tone={data.rollout.alarm ? 'bad' : toneOf(data.rollout.state)}>
              <b>{data.headline}</b>
              {`\n${data.why}\n${data.outcome.sentence}`}
            </Notice>
            <Needs of={data} />
            <SymptomCharts of={data.charts} />
            {data.symptoms.map((symptom, index) => (
              <Symptom key={index} of={symptom} />
            ))}
            <Card title="Timeline">
              <Timeline label="Timeline" events={data.timeline} />
            </Card>
          </>
        )}
      </Loaded>
    </Page>
  );
}

const serialLink = ({ deviceId, serial }: { deviceId: string; serial: string }) => (
  <To to={`/devices/${deviceId}`}>{serial}</To>
);

const Rest = ({ shown, all }: { shown: number; all: number }) =>
  all > shown && (
    <Text size="sm" c="dimmed">
      And {counted(all - shown, 'more device')}.
    </Text>
  );

const MOST_ROWS = 10;

function Needs({ of: { needAPerson, rollout } }: { of: Explanation }) {
  if (needAPerson.length === 0) return <Notice tone="good">No device needs a person.</Notice>;
  const steps = new Map(needAPerson.map(({ attention, nextStep }) => [attention, nextStep]));
  const rows = needAPerson.slice(0, MOST_ROWS);
  return (
    <Card title="Who needs a person">
      {[...steps].map(([attention, step]) => (
        <Text key={attention} size="sm" className="prose">
          <b>Next step if {attention}:</b> {step}{' '}
          <To to={`/devices?${query({ model: rollout.model, attention })}`}>List the {attention} devices</To>
        </Text>
      ))}
      <List
        label="Who needs a person"
        rows={rows}
        empty=""
        columns={{
          Serial: serialLink,
          State: ({ attention }) => <State of={attention} />,
          Why: ({ reason }) => <span className="wraps">{reason}</span>,
        }}
      />
      <Rest shown={rows.length} all={rollout.needAPerson} />
    </Card>
  );
}

function Symptom({
  of: { name, blamed, sentence, controls, inCommon, affected, devices },
}: {
  of: Schemas['Symptom'];
}) {
  const [most, setMost] = useState(MOST_ROWS);
  const rows = affected.slice(0, most);
  return (
    <Card title={`${blamed ? 'The cause' : 'Seen'}: ${name}`}>
      <Text size="sm" className="wraps">
        {sentence} {controls.sentence}
      </Text>
      {inCommon.map((trait) => (
        <Notice key={trait.attribute} tone="warn">
          {trait.sentence}
        </Notice>
      ))}
      <Quotes title="What the check printed on" of={affected} textOf={printed} />
      <List
        label={`Devices with ${name}`}
        rows={rows}
        empty=""
        columns={{
          Serial: serialLink,
          Wave: ({ wave }) => wave,
          Now: ({ state }) => <State of={state} />,
          'What became of it': ({ course }) => course,
        }}
      />
      <Rest shown={rows.length} all={devices} />
      {rows.length < affected.length && (
        <Button variant="default" size="xs" mr="auto" onClick={() => setMost(affected.length)}>
          Show {affected.length - rows.length} more
        </Button>
      )}
      <Quotes title="The end of the boot log of" of={affected} textOf={({ log }) => log} />
    </Card>
  );
}

function printed({ check }: Affected): string | null {
  if (!check) return null;
  const end = check.timedOut ? '(timed out)' : check.exitStatus === null ? '' : `(exit status ${check.exitStatus})`;
  return `${check.output.trimEnd()}\n${end}`.trim();
}

const MOST_QUOTES = 3;

/** Devices that printed the same text share one quote. */
function Quotes({ title, of, textOf }: { title: string; of: Affected[]; textOf: (one: Affected) => string | null }) {
  const texts = [...new Set(of.map(textOf))].filter(Boolean).slice(0, MOST_QUOTES);
  return texts.map((text) => {
    const [first, ...others] = of.filter((device) => textOf(device) === text);
    return (
      <div key={text}>
        <Text size="sm" fw={600} className="wraps">
          {title} {first?.serial}
          {others.length > 0 && ` and ${counted(others.length, 'other')}`}
        </Text>
        <Code block tabIndex={0} mah={200}>
          {text}
        </Code>
      </div>
    );
  });
}
