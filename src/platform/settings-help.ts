import { DEFAULT_OIDC_SCOPES, type SettingValues } from './settings.ts';

export interface SettingHelp {
  meaning: string;
  /** What holds when it is not set, where the schema's own default does not say it. */
  unset?: string;
}

/** docs/settings.md is made from this, so a link here is relative to that page. */
export const SETTINGS_HELP: Record<keyof SettingValues, SettingHelp> = {
  TWINBANK_HOST: { meaning: 'The address to listen on. `0.0.0.0` lets other machines connect.' },
  TWINBANK_PORT: { meaning: 'The port to listen on.' },
  TWINBANK_PUBLIC_URL: {
    meaning:
      'Where browsers reach the server, with any path prefix. Set it behind a proxy, for single sign-on, and for the links in [messages](notifications.md).',
  },
  TWINBANK_TLS_CERT: { meaning: 'A PEM file with the certificate, to serve TLS without a proxy.' },
  TWINBANK_TLS_KEY: { meaning: "A PEM file with that certificate's private key." },
  TWINBANK_DATA_DIR: {
    meaning: 'The folder for the embedded database, the capsules, and uploads under way.',
    unset: '`twinbank-data`',
  },
  TWINBANK_ADMIN_TOKEN: { meaning: 'The first admin token.', unset: 'made and printed once' },
  TWINBANK_ROLE: {
    meaning:
      'What this process does: `api` answers requests, `worker` drives rollouts and sends messages, and `all` does both. The first two need `DATABASE_URL`.',
  },
  DATABASE_URL: {
    meaning: 'Your own PostgreSQL, as `postgresql://user:password@host/twinbank`. See [The database](database.md).',
    unset: 'an embedded PostgreSQL',
  },
  PGPASSWORD: { meaning: "The database's password, if `DATABASE_URL` has none. It needs no escaping." },
  TWINBANK_POSTGRES_BIN: {
    meaning: 'The folder with `postgres` and `initdb`, to run the embedded database on another build or major version.',
    unset: 'the build that comes with Twinbank',
  },
  REDIS_URL: {
    meaning: 'A Redis for [the job queue](queue.md), as `redis://host:6379`.',
    unset: 'the queue is in PostgreSQL',
  },
  TWINBANK_POLL_SECONDS: { meaning: 'How often idle devices report. They report more often during a rollout.' },
  TWINBANK_MAX_CHECK_INS: {
    meaning:
      'How many reports one process handles at once. Eight times as many sign-ins may wait. Further devices are told to try again later.',
  },
  TWINBANK_RETENTION_DAYS: {
    meaning: 'How long device timelines, charts of device states and webhook deliveries are kept.',
  },
  TWINBANK_S3_URL: {
    meaning: 'A bucket for the capsules, as `s3://bucket/prefix`. See [Storage](storage.md).',
    unset: 'they are in the data folder',
  },
  TWINBANK_S3_ENDPOINT: { meaning: 'The URL of another S3-compatible store.', unset: 'AWS' },
  TWINBANK_S3_PUBLIC_ENDPOINT: {
    meaning: 'The URL at which devices reach the store.',
    unset: "the server's own endpoint",
  },
  TWINBANK_S3_DOWNLOADS: {
    meaning: 'With `presigned`, devices download from the store. With `proxied`, they download through the server.',
  },
  TWINBANK_S3_TIMEOUT_SECONDS: { meaning: 'How long the store may be silent before a request is tried again.' },
  AWS_REGION: { meaning: "The bucket's region.", unset: '`AWS_DEFAULT_REGION`' },
  AWS_DEFAULT_REGION: { meaning: "The bucket's region, if `AWS_REGION` is not set.", unset: '`us-east-1`' },
  AWS_ACCESS_KEY_ID: { meaning: "The id of the store's access key.", unset: "the AWS SDK's other sources" },
  AWS_SECRET_ACCESS_KEY: { meaning: 'The secret of that key.' },
  AWS_SESSION_TOKEN: { meaning: 'The session token, if that key is temporary.' },
  TWINBANK_SECRET_KEYS: {
    meaning: 'Keys that [encrypt stored secrets](secrets.md), separated by commas.',
    unset: 'secrets are stored plain',
  },
  TWINBANK_WEBHOOK_ALLOW: {
    meaning: 'Private ranges that webhooks, channels and mail may reach, such as `10.1.0.0/16`, separated by commas.',
    unset: 'public addresses only',
  },
  TWINBANK_OIDC_ISSUER: {
    meaning: 'The URL of your identity provider, which turns [single sign-on](access.md#single-sign-on) on.',
  },
  TWINBANK_OIDC_CLIENT_ID: { meaning: 'The id under which that provider knows Twinbank.' },
  TWINBANK_OIDC_CLIENT_SECRET: { meaning: 'The secret that goes with that id.' },
  TWINBANK_OIDC_ROLES: {
    meaning:
      "Which of the provider's groups gets which role: `GROUP=ROLE` or `GROUP=TENANT:ROLE`, separated by commas.",
  },
  TWINBANK_OIDC_SCOPES: {
    meaning: 'The scopes to ask for. Google, Entra and Keycloak have no `groups` scope.',
    unset: `\`${DEFAULT_OIDC_SCOPES}\``,
  },
  TWINBANK_OIDC_GROUPS_CLAIM: {
    meaning: 'The claims whose values count as groups, separated by commas. Dots reach into a nested claim.',
  },
  TWINBANK_OIDC_NAME_CLAIM: {
    meaning: 'The claim that names a person in the audit log.',
    unset: 'a verified `email`, or else `sub`',
  },
  TWINBANK_LOG_LEVEL: { meaning: 'How much the server logs: `debug`, `info`, `warn`, `error` or `silent`.' },
};
