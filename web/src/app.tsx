import { Container } from '@mantine/core';
import { lazy, Suspense } from 'react';
import { Navigate, Route, Routes, useLocation } from 'react-router';
import { api, setCsrfToken } from './api/client.ts';
import { IdentityContext } from './api/identity.ts';
import { AccessPage } from './pages/admin/access.tsx';
import { AuditPage } from './pages/admin/audit.tsx';
import { WebhooksPage } from './pages/admin/webhooks.tsx';
import { DevicePage } from './pages/device/device.tsx';
import { DevicesPage } from './pages/device/devices.tsx';
import { EnrollmentPage } from './pages/enrollment.tsx';
import { FleetPage } from './pages/fleet.tsx';
import { GroupsPage } from './pages/groups.tsx';
import { ModelsPage } from './pages/models.tsx';
import { PoliciesPage } from './pages/policies.tsx';
import { ReleasePage } from './pages/release.tsx';
import { ReleasesPage } from './pages/releases.tsx';
import { NewRolloutPage } from './pages/rollout/new-rollout.tsx';
import { RolloutsPage } from './pages/rollout/rollouts.tsx';
import { SignInPage } from './pages/sign-in.tsx';
import { Loaded, Loading } from './parts/loaded.tsx';
import { Empty, Page } from './parts/page.tsx';
import { Shell } from './parts/shell.tsx';

// These alone need the chart library.
const ExplanationPage = lazy(() => import('./pages/rollout/explanation.tsx'));
const RolloutPage = lazy(() => import('./pages/rollout/rollout.tsx'));

export function App() {
  const session = api.useQuery(
    'get',
    '/api/v1/session',
    {},
    { refetchInterval: (query) => (query.state.error ? 2000 : false) },
  );
  const { search } = useLocation();
  if (!session.data)
    return (
      <Container p="xl">
        <Loaded query={session}>{() => null}</Loaded>
      </Container>
    );
  // A link with a token signs in anew, whoever was signed in before.
  return session.data.signedIn && !new URLSearchParams(search).has('token') ? (
    <Console />
  ) : (
    <SignInPage oidc={session.data.oidc} />
  );
}

function Console() {
  const me = api.useQuery('get', '/api/v1/me', {}, { refetchInterval: 30_000, gcTime: 0 });
  setCsrfToken(me.data?.csrfToken ?? null);
  if (!me.data)
    return (
      <Container p="xl">
        <Loaded query={me}>{() => null}</Loaded>
      </Container>
    );
  return (
    <IdentityContext value={me.data}>
      <Shell>
        <Suspense fallback={<Loading />}>
          <Routes>
            <Route index element={<FleetPage />} />
            <Route path="sign-in" element={<Navigate to="/" replace />} />
            <Route path="rollouts" element={<RolloutsPage />} />
            <Route path="rollouts/new" element={<NewRolloutPage />} />
            <Route path="rollouts/:id" element={<RolloutPage />} />
            <Route path="rollouts/:id/explanation" element={<ExplanationPage />} />
            <Route path="releases" element={<ReleasesPage />} />
            <Route path="release" element={<ReleasePage />} />
            <Route path="devices" element={<DevicesPage />} />
            <Route path="devices/:id" element={<DevicePage />} />
            <Route path="groups" element={<GroupsPage />} />
            <Route path="policies" element={<PoliciesPage />} />
            <Route path="models" element={<ModelsPage />} />
            <Route path="enrollment" element={<EnrollmentPage />} />
            <Route path="access" element={<AccessPage />} />
            <Route path="webhooks" element={<WebhooksPage />} />
            <Route path="audit" element={<AuditPage />} />
            <Route
              path="*"
              element={
                <Page title="Not found">
                  <Empty>There is no such page.</Empty>
                </Page>
              }
            />
          </Routes>
        </Suspense>
      </Shell>
    </IdentityContext>
  );
}
