import { Skeleton, Stack } from '@mantine/core';
import type { ReactNode } from 'react';
import { problemText } from '../api/client.ts';
import { Notice } from './state.tsx';

export const Loading = () => (
  <Stack gap="xs" role="status" aria-label="Loading">
    {[70, 100, 85].map((width) => (
      <Skeleton key={width} h={22} w={`${width}%`} />
    ))}
  </Stack>
);

export const Refusal = ({ error }: { error: unknown }) =>
  error ? <Notice tone="bad">{problemText(error)}</Notice> : null;

interface Props<Data> {
  query: { data: Data | undefined; error: unknown };
  children: (data: Data) => ReactNode;
}

/** What was last known stays on the page under an error, which says that it may be out of date. */
export function Loaded<Data>({ query: { data, error }, children }: Props<Data>) {
  return (
    <>
      <Refusal error={error} />
      {data === undefined ? !error && <Loading /> : children(data)}
    </>
  );
}
