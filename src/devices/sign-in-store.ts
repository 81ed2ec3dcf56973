import { Injectable } from '@nestjs/common';
import { Batcher } from '../platform/batcher.ts';
import { Database, type Device } from '../platform/database/database.ts';

export interface Identity extends Pick<Device, 'id' | 'tenantId' | 'status' | 'publicKey' | 'keyGeneration'> {
  /** It is on trial, or may have rebooted into one, so it may be about to need a revert. */
  urgent: boolean;
}

interface UsedNonce {
  nonce: string;
  expiresAt: Date;
}

const READ = `
  SELECT asked.place::int, d.* FROM unnest(string_to_array($1, ' ')::uuid[]) WITH ORDINALITY AS asked(id, place), LATERAL (
    SELECT id, tenant_id AS "tenantId", status, public_key AS "publicKey", key_generation AS "keyGeneration",
      coalesce(memory ->> 'trial', memory ->> 'delivery') IS NOT NULL AS urgent
    FROM devices WHERE id = asked.id OFFSET 0) d`;

/** In the order of the nonces, so that two processes cannot deadlock. */
const USE = `
  INSERT INTO used_nonces (nonce, expires_at) SELECT nonce, $2 FROM unnest(string_to_array($1, ' ')) nonce ORDER BY nonce COLLATE "C"
  ON CONFLICT DO NOTHING RETURNING nonce`;

/** The two queries of a sign-in. Devices that sign in together share each of them. */
@Injectable()
export class SignInStore {
  private readonly reads = new Batcher(1, async (ids: string[]) => {
    const query = { name: 'read-identities', text: READ, values: [ids.join(' ')] };
    const { rows } = await this.db.hotPool.query<Identity & { place: number }>(query);
    const identities = new Map(rows.map((row) => [ids[row.place - 1], row]));
    return (id) => identities.get(id);
  });

  private readonly uses = new Batcher(1, async (uses: UsedNonce[]) => {
    const expiresAt = new Date(Math.max(...uses.map((use) => use.expiresAt.getTime())));
    const query = { name: 'use-nonces', text: USE, values: [uses.map(({ nonce }) => nonce).join(' '), expiresAt] };
    const { rows } = await this.db.hotPool.query<{ nonce: string }>(query);
    const fresh = new Set(rows.map(({ nonce }) => nonce));
    // Of two requests with one nonce, only the first finds it here.
    return ({ nonce }) => fresh.delete(nonce);
  });

  constructor(private readonly db: Database) {}

  identityOf(deviceId: string): Promise<Identity | undefined> {
    return this.reads.add(deviceId);
  }

  /** Resolves once the use is durable, or with false if the nonce has been used before. */
  use(nonce: string, expiresAt: Date): Promise<boolean> {
    return this.uses.add({ nonce, expiresAt });
  }
}
