import { type ComboboxItem, NativeSelect, type NativeSelectProps } from '@mantine/core';
import { ALL, api } from '../api/client.ts';

type Props = NativeSelectProps & { none?: string };

/** `none` names the choice of nothing, where that is one. */
export const Choice = ({ none, of, ...props }: Props & { of: readonly (string | ComboboxItem)[] }) => (
  <NativeSelect {...props} data={[...(none === undefined ? [] : [{ value: '', label: none }]), ...of]} />
);

export const useModels = () => api.useQuery('get', '/api/v1/models', ALL, { refetchInterval: 10_000 });

export const ModelChoice = (props: Props) => (
  <Choice label="Model" of={useModels().data?.items.map(({ name }) => name) ?? []} {...props} />
);

export function GroupChoice(props: Props) {
  const groups = api.useQuery('get', '/api/v1/groups', ALL, { refetchInterval: false });
  return <Choice label="Group" of={groups.data?.items.map(({ name }) => name) ?? []} {...props} />;
}

export const usePolicies = () => api.useQuery('get', '/api/v1/policies', ALL, { refetchInterval: 10_000 });

/** The first choice is on offer before the list has loaded, so that a form that is saved early does not drop it. */
export function PolicyChoice(props: Props & { defaultValue?: string }) {
  const known = usePolicies().data?.items.map(({ name }) => name) ?? [];
  const names = new Set(props.defaultValue ? [props.defaultValue, ...known] : known);
  return <Choice label="Policy" of={[...names].sort()} {...props} />;
}

export const useReleases = (model: string | undefined) =>
  api.useQuery(
    'get',
    '/api/v1/releases',
    { params: { query: { model, limit: 1000 } } },
    { enabled: model !== undefined, refetchInterval: false },
  );

export function FallbackChoice({
  model,
  except,
  ...props
}: Props & { model: string | undefined; except: string | undefined }) {
  const usable =
    useReleases(model).data?.items.filter(({ version, blockedReason }) => version !== except && !blockedReason) ?? [];
  const description = 'For devices that cannot go back to their own earlier release.';
  return (
    <Choice
      label="Fallback"
      description={description}
      none="None"
      of={usable.map(({ version }) => version)}
      {...props}
    />
  );
}
