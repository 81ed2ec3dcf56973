import { z } from 'zod';
import { count, id, name, time } from '../fields.ts';
import { filter } from '../filter.ts';
import { payloadSchema } from '../payload.ts';
import { BLOCK_REACHES } from '../states.ts';
import { verdictView } from '../verdict.ts';
import { endpoint, flag, NO_CONTENT, page, pageQuery } from './endpoint.ts';
import { certificateView } from './models.ts';
import { fallback, note, revertPaths, rolloutSummary } from './rollouts.ts';

const releaseImage = z.object({
  index: z.int(),
  imageType: z.string(),
  fwVersion: count.nullable(),
  monotonicCount: z.string().nullable().describe('64 bits, in decimal.'),
  size: count,
  payloadSha256: z.string(),
  payload: payloadSchema,
  signer: certificateView.nullable(),
  signedAt: time.nullable(),
});

const releaseFile = z.object({ name: z.string(), sha256: z.string(), size: count, images: z.array(releaseImage) });
export type ReleaseFile = z.infer<typeof releaseFile>;

export const releaseView = z
  .object({
    id,
    model: z.string(),
    version: z.string(),
    description: z.string().nullable().describe('The release notes of its cabinet, as plain text.'),
    trial: z.boolean().describe('False for a release that boards take for good, with no trial.'),
    requires: z.string().nullable().describe('A device must run that release, or a later one, before this one.'),
    filter: filter.nullable().describe('Only devices that match it get the release.'),
    files: z.array(releaseFile),
    warnings: z.array(z.string()),
    blockedReason: z.string().nullable(),
    takesBack: z
      .enum(BLOCK_REACHES)
      .nullable()
      .describe('Whom its block takes back: devices on trial, those under watch too, or after a recall all.'),
    trusted: z.boolean().describe("Whether the model's certificates still vouch for it."),
    createdAt: time,
  })
  .meta({ id: 'Release' });
export type ReleaseView = z.infer<typeof releaseView>;

export const releaseReport = releaseView
  .extend({
    devices: z.object({
      running: count.describe('Devices that run it, on trial or for good.'),
      onTrial: count,
      underWatch: count.describe('Those that a verdict against it would take back.'),
    }),
    verdict: verdictView.nullable().describe('Over all its rollouts. Null until one has been judged.'),
    rollouts: z.array(rolloutSummary).describe('The newest 100.'),
  })
  .meta({ id: 'ReleaseReport' });
export type ReleaseReport = z.infer<typeof releaseReport>;

const filterInJson = z
  .string()
  .describe('Limits the release to some devices: a filter on labels and attributes, as for a group, in JSON.')
  .transform((json, context): unknown => {
    try {
      return JSON.parse(json);
    } catch {
      context.addIssue('must be JSON, such as [{"key":"hw","values":["b"]}]');
      return z.NEVER;
    }
  })
  .pipe(filter);

export const releases = {
  list: endpoint('GET /api/v1/releases', 'viewer', 'List releases, newest first.', {
    query: pageQuery.extend({ model: name.optional() }),
    response: page(releaseView),
  }),
  upload: endpoint(
    'POST /api/v1/models/:model/releases',
    'release-manager',
    'Upload a release, as capsules or LVFS cabinets. The same upload again is harmless.',
    {
      query: z.object({
        version: name.optional().describe('Needed unless a cabinet gives it.'),
        allowNoTrial: flag,
        requires: name.optional().describe('The version of a release that devices must run first.'),
        filter: filterInJson.optional(),
        waiveRequirements: flag.describe('Take a cabinet whose requirements cannot be checked.'),
      }),
      upload: true,
      response: releaseView,
      status: 201,
    },
  ),
  get: endpoint(
    'GET /api/v1/models/:model/releases/:version',
    'viewer',
    'Show a release, its verdict and who runs it.',
    { response: releaseReport },
  ),
  recallPaths: endpoint(
    'GET /api/v1/models/:model/releases/:version/recall',
    'viewer',
    'How many devices a recall would send by each path.',
    { query: z.object({ fallback }), response: revertPaths },
  ),
  recall: endpoint(
    'POST /api/v1/models/:model/releases/:version/recall',
    'operator',
    'Block a release, end its rollouts, and take back every device that has it.',
    { body: note.extend({ fallback }), response: releaseReport },
  ),
  clear: endpoint(
    'POST /api/v1/models/:model/releases/:version/clear',
    'release-manager',
    'Lift the block on a release, and on any other with the same firmware.',
    {
      response: releaseView,
    },
  ),
  remove: endpoint(
    'DELETE /api/v1/models/:model/releases/:version',
    'release-manager',
    'Delete a release that no device runs or may need, with its ended rollouts.',
    NO_CONTENT,
  ),
};
