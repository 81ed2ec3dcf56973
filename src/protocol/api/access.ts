import { z } from 'zod';
import { count, id, name, time } from '../fields.ts';
import { endpoint, flag, NO_CONTENT, page, pageQuery, ROLES } from './endpoint.ts';

/** People who sign in through OIDC are named with this in front, so that no token can pass for one of them. */
export const OIDC_PREFIX = 'oidc:';

export const tokenView = z
  .object({
    id,
    name: z.string(),
    role: z.enum(ROLES),
    expiresAt: time.nullable(),
    revokedAt: time.nullable(),
    createdAt: time,
  })
  .meta({ id: 'ApiToken' });
export type TokenView = z.infer<typeof tokenView>;

export const tokens = {
  list: endpoint('GET /api/v1/tokens', 'admin', 'List API tokens.', { query: pageQuery, response: page(tokenView) }),
  create: endpoint('POST /api/v1/tokens', 'admin', 'Make an API token. Its secret is shown once.', {
    body: z.strictObject({
      name: name.refine((value) => !value.startsWith(OIDC_PREFIX), `must not begin with "${OIDC_PREFIX}"`),
      role: z.enum(ROLES),
      expiresAt: time.optional(),
    }),
    response: tokenView.extend({ token: z.string() }),
    status: 201,
  }),
  revoke: endpoint('DELETE /api/v1/tokens/:token', 'admin', 'Revoke an API token, by id or name.', {
    response: tokenView,
  }),
};

export const tenantView = z
  .object({ id, name: z.string(), secondPerson: z.boolean(), createdAt: time })
  .meta({ id: 'Tenant' });
export type TenantView = z.infer<typeof tenantView>;

export const tenants = {
  list: endpoint('GET /api/v1/tenants', 'admin', 'List tenants.', {
    installation: true,
    query: pageQuery,
    response: page(tenantView),
  }),
  create: endpoint('POST /api/v1/tenants', 'admin', 'Make a tenant, with its first admin token.', {
    installation: true,
    body: z.strictObject({ name }),
    response: tenantView.extend({ token: z.string() }),
    status: 201,
  }),
  update: endpoint('PATCH /api/v1/tenant', 'admin', "Change the caller's own tenant.", {
    body: z.strictObject({ secondPerson: z.boolean().describe('Whoever started a rollout cannot approve it.') }),
    response: tenantView,
  }),
};

export const identityView = z
  .object({
    name: z.string(),
    roles: z.array(z.enum(ROLES)),
    tenant: tenantView,
    csrfToken: z.string().nullable().describe('With a session cookie, send it as X-CSRF-Token on all but GET.'),
    publicUrl: z.string().nullable(),
  })
  .meta({ id: 'Identity' });
export type IdentityView = z.infer<typeof identityView>;

const REDIRECT = { status: 302 } as const;

export const session = {
  me: endpoint('GET /api/v1/me', 'viewer', 'Say who the caller is.', { response: identityView }),
  options: endpoint('GET /api/v1/session', 'public', 'Say whether the browser is signed in, and how it can be.', {
    response: z.object({ signedIn: z.boolean(), oidc: z.boolean() }),
  }),
  signIn: endpoint('POST /api/v1/session', 'public', 'Trade an API token for a session cookie.', {
    body: z.strictObject({ token: z.string().trim().max(1024) }),
    ...NO_CONTENT,
  }),
  signOut: endpoint('DELETE /api/v1/session', 'viewer', 'End the session.', NO_CONTENT),
  oidcStart: endpoint('GET /api/v1/oidc/start', 'public', 'Go to the OIDC provider.', REDIRECT),
  oidcCallback: endpoint('GET /api/v1/oidc/callback', 'public', 'Come back from the OIDC provider.', REDIRECT),
};

export const serverKeyView = z
  .object({
    id: z.string(),
    newest: z.boolean(),
    devices: count.describe('Devices that hold no newer key.'),
    createdAt: time,
  })
  .meta({ id: 'ServerKey' });
const keyList = { installation: true, response: z.object({ keys: z.array(serverKeyView) }) } as const;

export const serverKeys = {
  list: endpoint('GET /api/v1/server-keys', 'admin', 'List the keys that sign orders.', keyList),
  rotate: endpoint(
    'POST /api/v1/server-keys',
    'admin',
    'Add a key. Devices learn it from the key that they hold.',
    keyList,
  ),
  retire: endpoint('DELETE /api/v1/server-keys/:id', 'admin', 'Destroy an old key.', {
    ...keyList,
    query: z.object({
      force: flag.describe('Even if devices hold no other. They then take no order until they are set up again.'),
    }),
  }),
  expireTokens: endpoint(
    'POST /api/v1/server-keys/expire-tokens',
    'admin',
    'Replace the secret behind device tokens. Each device signs in again with its own key.',
    { installation: true, response: z.object({ expired: z.literal(true) }) },
  ),
};
