import { Anchor, Group, Paper, Stack, Text, Title } from '@mantine/core';
import { useDocumentTitle } from '@mantine/hooks';
import { Fragment, type ReactNode } from 'react';
import { Link } from 'react-router';

interface Titled {
  title: string;
  actions?: ReactNode;
  children: ReactNode;
}

export function Page({ title, badge, about, actions, children }: Titled & { badge?: ReactNode; about?: ReactNode }) {
  useDocumentTitle(`${title} · Twinbank`);
  return (
    <Stack maw={1240} mx="auto">
      <Group justify="space-between" align="flex-start">
        <div>
          <Group gap="sm">
            <Title order={1} size="h2" className="wraps">
              {title}
            </Title>
            {badge}
          </Group>
          {about && (
            <Text c="dimmed" size="sm" mt={2} className="wraps">
              {about}
            </Text>
          )}
        </div>
        <Group gap="xs">{actions}</Group>
      </Group>
      {children}
    </Stack>
  );
}

export const Card = ({ title, actions, children }: Titled) => (
  <Paper component="section" p="md" miw={0}>
    <Group justify="space-between" mb="sm">
      <Title order={2} size="h5" className="wraps">
        {title}
      </Title>
      <Group gap="xs">{actions}</Group>
    </Group>
    <Stack gap="sm">{children}</Stack>
  </Paper>
);

export const Empty = ({ children }: { children: ReactNode }) => (
  <Text c="dimmed" size="sm" ta="center" py="lg">
    {children}
  </Text>
);

export const To = ({ to, children }: { to: string; children: ReactNode }) => (
  <Anchor component={Link} to={to} fw={500}>
    {children}
  </Anchor>
);

/** Named values. Those with no value are left out. */
export const Facts = ({ of }: { of: Record<string, ReactNode> }) => (
  <dl className="facts">
    {Object.entries(of)
      .filter(([, value]) => value === 0 || Boolean(value))
      .map(([name, value]) => (
        <Fragment key={name}>
          <dt>{name}</dt>
          <dd>{value}</dd>
        </Fragment>
      ))}
  </dl>
);
