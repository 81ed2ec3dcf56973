import { isDeepStrictEqual as same } from 'node:util';
import { Injectable } from '@nestjs/common';
import { dropTallies, lockTallies } from '../counting/counting.repository.ts';
import { objectionTo } from '../decisions/boards/kinds.ts';
import { audit } from '../events/audit.ts';
import { summarize } from '../formats/signature/certificates.ts';
import { counted } from '../formats/text.ts';
import { Clock } from '../platform/clock.ts';
import {
  Database,
  isUniqueViolation,
  type Model,
  type Prisma,
  type Transaction,
} from '../platform/database/database.ts';
import { byId, newestFirst, type Page, pageOf, type PageQuery } from '../platform/http/page.ts';
import { conflict, notFound, Problem, unprocessable } from '../platform/http/problem.ts';
import type { Actor } from '../platform/http/route.ts';
import { lockedPolicy } from '../policies/named-policies.ts';
import type { Parsed } from '../protocol/api/endpoint.ts';
import { type models, type ModelView, SHAPE_FIELDS } from '../protocol/api/models.ts';
import { plannedModel, protectionOf } from './planned-model.ts';
import { certificateRows, trustListOf, trustWarnings } from './trust-list.ts';

export const modelInclude = { certificates: true, blocks: true } as const;
export type ModelRow = Prisma.ModelGetPayload<{ include: typeof modelInclude }>;

const DEFAULTS = { trialLimit: 3, uboot: 'current', updateBankRule: 'next', allowUnsigned: false };

/** Makes every process read the model's rollouts again before the next check-in. Call it before writing one. */
export async function touchModel(tx: Transaction, id: string): Promise<void> {
  await tx.model.update({ where: { id }, data: { revision: { increment: 1 } } });
}

const NEW_CATALOG = { revision: { increment: 1 }, catalogRevision: { increment: 1 } };

/** The same for the model itself and its releases. Every device's next report is then planned in full. */
export async function touchCatalog(tx: Transaction, id: string): Promise<void> {
  await tx.model.update({ where: { id }, data: NEW_CATALOG });
}

@Injectable()
export class ModelsService {
  constructor(
    private readonly db: Database,
    private readonly clock: Clock,
  ) {}

  async named({ tenantId }: Actor, name: string): Promise<ModelRow> {
    const model = await this.db.model.findUnique({
      where: { tenantId_name: { tenantId, name } },
      include: modelInclude,
    });
    if (!model) throw notFound('model', name);
    return model;
  }

  async get(actor: Actor, name: string): Promise<ModelView> {
    return this.view(await this.named(actor, name));
  }

  async list({ tenantId }: Actor, query: PageQuery): Promise<Page<ModelView>> {
    const rows = await this.db.model.findMany({ ...newestFirst(query, { tenantId }), include: modelInclude });
    return pageOf(rows, query, byId, (row) => this.view(row));
  }

  async create(actor: Actor, { certificates, ...fields }: Parsed<typeof models.create, 'body'>): Promise<ModelView> {
    const data = certificateRows(certificates);
    if (data.length === 0 && !fields.allowUnsigned) {
      throw unprocessable(
        'no-certificate',
        `Model "${fields.name}" would take no release. Trust a certificate, or allow unsigned capsules.`,
      );
    }
    const trusted = { createMany: { data, skipDuplicates: true } };
    await this.db
      .$transaction(async (tx) => {
        if (fields.defaultPolicy) await lockedPolicy(tx, actor.tenantId, fields.defaultPolicy);
        const row = { ...DEFAULTS, ...fields, tenantId: actor.tenantId, certificates: trusted };
        requireSound(await tx.model.create({ data: row }));
        await audit(tx, actor, 'model.create', fields.name, {
          ...fields,
          certificates: data.map((row) => row.fingerprint),
        });
      })
      .catch((error: unknown) => {
        throw isUniqueViolation(error) ? conflict('exists', `There is a model "${fields.name}" already.`) : error;
      });
    return this.get(actor, fields.name);
  }

  update(actor: Actor, name: string, changes: Parsed<typeof models.update, 'body'>): Promise<ModelView> {
    return this.change(actor, name, changes, 'model.update', changes);
  }

  trust(actor: Actor, name: string, files: string[]): Promise<ModelView> {
    const data = certificateRows(files);
    const certificates = { createMany: { data, skipDuplicates: true } };
    return this.change(actor, name, { certificates }, 'model.trust', {
      certificates: data.map((row) => row.fingerprint),
    });
  }

  async distrust(actor: Actor, name: string, given: string): Promise<ModelView> {
    const prefix = given.replaceAll(':', '').toLowerCase();
    const [match, another] = (await this.named(actor, name)).certificates.filter((row) =>
      row.fingerprint.startsWith(prefix),
    );
    if (!match || another || prefix.length < 8) throw notFound('certificate with the fingerprint', given);
    const { fingerprint } = match;
    return this.change(actor, name, { certificates: { deleteMany: { fingerprint } } }, 'model.distrust', {
      fingerprint,
    });
  }

  async remove(actor: Actor, name: string): Promise<undefined> {
    const { id: modelId } = await this.named(actor, name);
    await this.db.$transaction(async (tx) => {
      await lockTallies(tx, modelId);
      await touchModel(tx, modelId);
      const [devices, releases] = [
        await tx.device.count({ where: { modelId } }),
        await tx.release.count({ where: { modelId } }),
      ];
      if (devices + releases > 0) {
        throw conflict(
          'in-use',
          `Model "${name}" has ${counted(devices, 'device')} and ${counted(releases, 'release')}. Delete those first.`,
        );
      }
      await dropTallies(tx, modelId);
      await tx.model.delete({ where: { id: modelId } });
      await audit(tx, actor, 'model.delete', name);
    });
  }

  view(row: ModelRow): ModelView {
    const { id, name, allowUnsigned, maxImageBytes, defaultPolicy } = row;
    const { kind, banks, imageTypes, uncoveredTypes, risingVersions, trialLimit, uboot, updateBankRule } =
      plannedModel(row);
    const trusted = trustListOf(row);
    return {
      ...{ id, name, kind, banks, imageTypes, uncoveredTypes, risingVersions },
      ...{ trialLimit, uboot, updateBankRule, allowUnsigned, maxImageBytes, defaultPolicy },
      protection: protectionOf(row),
      certificates: trusted.map((certificate) => ({ ...summarize(certificate), pem: certificate.toString() })),
      warnings: trustWarnings(trusted, this.clock.now()),
      createdAt: row.createdAt.toISOString(),
    };
  }

  private async change(
    actor: Actor,
    name: string,
    data: Prisma.ModelUpdateInput,
    action: string,
    detail: object,
  ): Promise<ModelView> {
    const before = await this.named(actor, name);
    await this.db.$transaction(async (tx) => {
      if (typeof data.defaultPolicy === 'string') await lockedPolicy(tx, actor.tenantId, data.defaultPolicy);
      const after = await tx.model.update({ where: { id: before.id }, data: { ...data, ...NEW_CATALOG } });
      requireSound(after);
      if (SHAPE_FIELDS.some((field) => !same(before[field], after[field]))) await startAfresh(tx, after);
      await audit(tx, actor, action, name, detail);
    });
    return this.get(actor, name);
  }
}

function requireSound(row: Model): void {
  const objection = objectionTo(plannedModel(row));
  if (objection) throw new Problem(400, 'invalid-request', objection);
}

/** What was read of its devices was read for another shape, so each is read anew from its next report. */
async function startAfresh(tx: Transaction, { id, name }: Model): Promise<void> {
  const releases = await tx.release.count({ where: { modelId: id } });
  if (releases > 0) {
    const cause = `Model "${name}" has ${counted(releases, 'release')}, checked against its kind, banks and image types.`;
    throw conflict('in-use', `${cause} Delete those first, or add another model.`);
  }
  await tx.$executeRaw`
    UPDATE devices SET memory = NULL, state = 'new', attention = NULL, attention_reason = NULL, revision = revision + 1
    WHERE model_id = ${id}::uuid`;
}
