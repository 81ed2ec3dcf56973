import { didYouMean } from '../formats/nearest.ts';
import type { Transaction } from '../platform/database/database.ts';
import { conflict, Problem } from '../platform/http/problem.ts';
import { isId } from '../protocol/fields.ts';
import { isLive } from '../protocol/states.ts';
import { asRollout, type Rollout, rolloutInclude } from './rollout.ts';
import { namesOfRollouts } from './rollouts.repository.ts';

const NUMBER = /^#?(\d{1,9})$/;

/** Finds a rollout by its id, by its number, or as MODEL@VERSION, which stands for that release's latest rollout. */
export async function findRollout(db: Transaction, tenantId: string, reference: string): Promise<Rollout> {
  const number = NUMBER.exec(reference)?.[1];
  const key = isId(reference)
    ? { id: reference }
    : { number: number ? Number(number) : await numberOf(db, tenantId, reference) };
  const row = await db.rollout.findFirst({ where: { ...key, tenantId }, include: rolloutInclude });
  if (!row) throw unknown(reference, '');
  return asRollout(row);
}

async function numberOf(db: Transaction, tenantId: string, reference: string): Promise<number> {
  const all = await namesOfRollouts(db, tenantId);
  const named = all.filter(({ name }) => name === reference);
  const live = named.filter(({ state }) => isLive(state));
  if (live.length > 1) {
    const numbers = live.map(({ number }) => number).join(', ');
    throw conflict('ambiguous', `${reference} has several rollouts under way. Name one by its number: ${numbers}.`);
  }
  const [found] = [...live, ...named];
  if (found) return found.number;
  const names = all.map(({ name }) => name);
  throw unknown(reference, didYouMean(reference, names) || ' Name one by its number, or as MODEL@VERSION.');
}

const unknown = (reference: string, hint: string) =>
  new Problem(404, 'not-found', `There is no rollout "${reference}".${hint}`);
