import { Code, SimpleGrid, Text } from '@mantine/core';
import { useState } from 'react';
import { useNavigate } from 'react-router';
import { api, http, ok, type Schemas } from '../api/client.ts';
import { Action } from '../parts/dialog.tsx';
import { filterInWords } from '../parts/filter.tsx';
import { List, useView } from '../parts/list.tsx';
import { Loaded } from '../parts/loaded.tsx';
import { Card, Facts, Page, To } from '../parts/page.tsx';
import { Notice, State, Warnings } from '../parts/state.tsx';
import { Reason, WaysBack } from '../parts/ways-back.tsx';
import { bytes, counted, date, dateTime, number, query } from '../parts/words.ts';
import { ReleaseState } from './releases.tsx';
import { NewRolloutButton, RolloutList } from './rollout/rollouts.tsx';
import { VerdictCard } from './rollout/verdict.tsx';

type ReleaseFile = Schemas['Release']['files'][number];

const FORMATS = { raw: 'Raw', fit: 'FIT', fip: 'TF-A FIP', m1n1: 'm1n1 boot.bin', 'device-tree': 'Device tree' };

export function ReleasePage() {
  const [view, navigate] = [useView(), useNavigate()];
  const [model = '', version = ''] = [view.get('model'), view.get('version')];
  const params = { path: { model, version } };
  const release = api.useQuery('get', '/api/v1/models/{model}/releases/{version}', { params });
  const { data } = release;
  const actions = data && (
    <>
      <Action
        label="Delete"
        needs="release-manager"
        submit={() =>
          ok(http.DELETE('/api/v1/models/{model}/releases/{version}', { params })).then(() => navigate('/releases'))
        }
      >
        Its ended rollouts go with it. A release that some device runs, or may go back to, cannot be deleted.
      </Action>
      {(data.takesBack !== 'all' || data.devices.running > 0) && (
        <Action
          label="Recall"
          title={`Take every device back from ${model} ${version}`}
          needs="operator"
          look="danger"
          submit={(entered) => {
            const body = { reason: entered.text('reason'), fallback: entered.text('fallback') };
            return ok(http.POST('/api/v1/models/{model}/releases/{version}/recall', { params, body }));
          }}
        >
          The release is blocked, and all its rollouts end.
          <RecallPaths model={model} version={version} />
          <Reason />
        </Action>
      )}
      {data.blockedReason ? (
        <Action
          label="Lift the block"
          needs="release-manager"
          submit={() => ok(http.POST('/api/v1/models/{model}/releases/{version}/clear', { params }))}
        >
          It can then be rolled out again.
        </Action>
      ) : (
        <NewRolloutButton search={query({ model, release: version })} />
      )}
    </>
  );
  return (
    <Page
      title={`${model} ${version}`}
      badge={data && <ReleaseState of={data} />}
      about={data && `Uploaded ${dateTime(data.createdAt)}`}
      actions={actions}
    >
      <Loaded query={release}>
        {({ blockedReason, trusted, warnings, description, requires, filter, files, devices, verdict, rollouts }) => (
          <>
            {blockedReason && <Notice tone="bad">{blockedReason}</Notice>}
            {!trusted && (
              <Notice tone="bad">
                Its signer is no longer among the certificates of the model, so it is not offered.
              </Notice>
            )}
            <Warnings of={warnings} />
            <SimpleGrid cols={{ base: 1, lg: 2 }}>
              <Card title="Who runs it">
                <Facts
                  of={{
                    'In all': (
                      <To to={`/devices?${query({ model, release: version })}`}>
                        {counted(devices.running, 'device')}
                      </To>
                    ),
                    'On trial': number(devices.onTrial),
                    'Under watch': number(devices.underWatch),
                  }}
                />
                <Text size="sm" c="dimmed">
                  If the release fails in any rollout, every device that is under watch goes back.
                </Text>
              </Card>
              <VerdictCard verdict={verdict} />
            </SimpleGrid>
            <Card title="Rollouts">
              <RolloutList label="Rollouts of this release" rollouts={rollouts} empty="It has not been rolled out." />
            </Card>
            {(requires ?? filter) && (
              <Card title="Conditions">
                <Facts of={{ Requires: requires, 'Only where': filter && filterInWords(filter) }} />
              </Card>
            )}
            {description && (
              <Card title="Description">
                <Text size="sm" className="wraps" style={{ whiteSpace: 'pre-line' }}>
                  {description}
                </Text>
              </Card>
            )}
            <SimpleGrid cols={{ base: 1, lg: 2 }}>
              {files.flatMap((file) =>
                file.images.map((image) => <Image key={image.index} file={file} image={image} />),
              )}
            </SimpleGrid>
          </>
        )}
      </Loaded>
    </Page>
  );
}

function RecallPaths({ model, version }: { model: string; version: string }) {
  const [fallback, setFallback] = useState('');
  const paths = api.useQuery('get', '/api/v1/models/{model}/releases/{version}/recall', {
    params: { path: { model, version }, query: { fallback: fallback || undefined } },
  });
  return <WaysBack paths={paths} model={model} release={version} fallback={fallback} onFallback={setFallback} />;
}

function Image({
  file,
  image: { index, imageType, fwVersion, size, payloadSha256, payload, signer, signedAt },
}: {
  file: ReleaseFile;
  image: ReleaseFile['images'][number];
}) {
  return (
    <Card title={`Image ${index}`}>
      <Facts
        of={{
          File: file.name,
          Type: <Code>{imageType}</Code>,
          'Firmware version': fwVersion ?? 'None',
          Signer: signer ? `${signer.subject} (${signer.key})` : 'Unsigned',
          Signed: signedAt && date(signedAt),
          'Signer expires': signer && date(signer.notAfter),
          Payload: [FORMATS[payload.format], payload.description, bytes(size)].filter(Boolean).join(', '),
          'U-Boot': payload.uBootVersion,
          Machines: payload.m1n1?.machines.join(' '),
          Variables: payload.m1n1?.variables.join('; '),
          'SHA-256': <Code>{payloadSha256}</Code>,
        }}
      />
      {payload.parts.length > 0 && (
        <List
          label={`Parts of image ${index}`}
          rows={payload.parts}
          empty=""
          columns={{
            Part: ({ name }) => name,
            Type: ({ type }) => type,
            Size: (part) => bytes(part.size),
            Hashes: ({ hashes }) =>
              hashes.map(({ algorithm, matches }, at) => (
                <State key={at} of={matches ? 'pass' : 'pending'}>
                  {algorithm}
                  {matches ? '' : ' not checked'}
                </State>
              )),
          }}
        />
      )}
    </Card>
  );
}
