import { Table, Text } from '@mantine/core';
import type { Schemas } from '../../api/client.ts';
import { Card, Empty, Facts } from '../../parts/page.tsx';
import { Notice, State } from '../../parts/state.tsx';
import { dateTime, number } from '../../parts/words.ts';

const share = (part: number, whole: number) =>
  part > 0 && whole > 0 ? `${number(part)} (${Number(((100 * part) / whole).toPrecision(2))}%)` : number(part);

export function VerdictCard({ verdict }: { verdict: Schemas['Rollout']['verdict'] }) {
  if (!verdict)
    return (
      <Card title="Verdict">
        <Empty>Judging begins with the first wave.</Empty>
      </Card>
    );
  const { outcome, sentence, updated, controls, confinedTo, probes, judgedAt, overdue } = verdict;
  const groups = [updated, controls];
  const rows = {
    Devices: groups.map(({ devices }) => number(devices)),
    Failed: groups.map(({ failed, devices }) => share(failed, devices)),
    Silent: groups.map(({ silent, devices }) => share(silent, devices)),
  };
  return (
    <Card title="Verdict" actions={<State of={outcome} />}>
      {overdue && <Notice tone="bad">This verdict is overdue: no worker has judged what has happened since.</Notice>}
      <Text className="wraps">{sentence}</Text>
      <Text size="sm" c="dimmed">
        Judged {dateTime(judgedAt)}
      </Text>
      {confinedTo && (
        <Notice tone="warn">
          Confined to {confinedTo.attribute} {confinedTo.value}.
        </Notice>
      )}
      <Table>
        <Table.Thead>
          <Table.Tr>
            <Table.Td />
            <Table.Th ta="right">Updated</Table.Th>
            <Table.Th ta="right">Not yet updated</Table.Th>
          </Table.Tr>
        </Table.Thead>
        <Table.Tbody>
          {Object.entries(rows).map(([name, cells]) => (
            <Table.Tr key={name}>
              <Table.Th scope="row" c="dimmed" fw={500}>
                {name}
              </Table.Th>
              {cells.map((cell, index) => (
                <Table.Td key={index} ta="right">
                  {cell}
                </Table.Td>
              ))}
            </Table.Tr>
          ))}
        </Table.Tbody>
      </Table>
      {probes && probes.underWay + probes.recovered + probes.stayedIll > 0 && (
        <Facts
          of={{
            'Going back to see': number(probes.underWay),
            'Recovered without the release': number(probes.recovered),
            'Stayed ill without it': number(probes.stayedIll),
            'Failed again with it': number(probes.cameAgain),
          }}
        />
      )}
    </Card>
  );
}
