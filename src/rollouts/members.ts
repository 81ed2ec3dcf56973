import { z } from 'zod';
import { readTallies } from '../counting/counting.repository.ts';
import type { Tally } from '../counting/profile.ts';
import { attemptsUsed, type Inquiry } from '../decisions/orders/member.ts';
import { type Database, type Member, Prisma, type Transaction } from '../platform/database/database.ts';
import { cursorKey, type Page, pageOf, type PageQuery } from '../platform/http/page.ts';
import type { MemberView } from '../protocol/api/rollouts.ts';
import type { MemberState } from '../protocol/states.ts';
import type { Rollout } from './rollout.ts';
import { waitingIn } from './rollouts.repository.ts';

export type MemberQuery = PageQuery & { state?: MemberState; sort: 'trouble' | 'id' };

interface Slice {
  state?: MemberState;
  after?: string;
  take: number;
}

/** A device has the first rank that it fits: it needs a person, it failed, it was reached, or it was not. */
const TROUBLE: Prisma.MemberWhereInput[] = [
  { state: { in: ['stranded', 'quarantined'] } },
  { OR: [{ failure: { not: null } }, { inquiry: { not: Prisma.DbNull } }, { overdue: true }] },
  { OR: [{ attempts: { gt: 0 } }, { state: { notIn: ['pending', 'withdrawn', 'skipped'] } }] },
  {},
];

/** Rank by rank, and by id within each, so that no page has to sort the fleet. */
export function pageOfMembers(db: Database, rollout: Rollout, query: MemberQuery): Promise<Page<MemberView>> {
  const ranks = query.sort === 'trouble' ? TROUBLE : [{}];
  const [firstRank, after] = cursorKey(query, z.tuple([z.int().min(0), z.guid()])) ?? [0];
  const read = async (tx: Transaction) => {
    const rows: { rank: number; view: MemberView }[] = [];
    for (let rank = firstRank; rank < ranks.length && rows.length <= query.limit; rank++) {
      const slice = {
        state: query.state,
        after: rank === firstRank ? after : undefined,
        take: query.limit + 1 - rows.length,
      };
      const found = await reached(tx, rollout, slice, { AND: ranks.slice(rank, rank + 1), NOT: ranks.slice(0, rank) });
      if (rank === ranks.length - 1) found.push(...(await waiting(tx, rollout, slice)));
      found.sort((a, b) => (a.deviceId < b.deviceId ? -1 : 1));
      rows.push(...found.slice(0, slice.take).map((view) => ({ rank, view })));
    }
    return pageOf(
      rows,
      query,
      ({ rank, view }) => [rank, view.deviceId],
      ({ view }) => view,
    );
  };
  // One snapshot, so that a device which is admitted meanwhile is listed once.
  return db.$transaction(read, { isolationLevel: 'RepeatableRead' });
}

async function reached(
  db: Transaction,
  { number }: Rollout,
  { state, after, take }: Slice,
  ranked: Prisma.MemberWhereInput,
) {
  const rows = await db.member.findMany({
    where: { rolloutNumber: number, state, deviceId: { gt: after }, ...ranked },
    include: { device: { select: { serial: true } } },
    orderBy: { deviceId: 'asc' },
    take,
  });
  return rows.map(memberView);
}

/** Those with no row. */
async function waiting(db: Transaction, rollout: Rollout, { state, after, take }: Slice): Promise<MemberView[]> {
  const { number, modelId } = rollout;
  const isListed = ({ rosters }: Tally) =>
    number in rosters && (state === undefined || rosters[number]?.state === state);
  const tallies = (await readTallies(db, modelId)).filter(isListed);
  if (tallies.length === 0) return [];
  const rows = await waitingIn(db, rollout, tallies, after, take);
  return rows.map((row) => ({
    ...row,
    wave: null,
    trouble: null,
    attempts: 0,
    overdue: false,
    since: row.since.toISOString(),
  }));
}

function memberView(row: Member & { device: { serial: string } }): MemberView {
  const { deviceId, device, wave, state, reason, failureReason, overdue, since } = row;
  const symptom = (row.inquiry as Inquiry | null)?.symptom;
  return {
    ...{ deviceId, serial: device.serial, wave, reason, overdue },
    trouble: failureReason ?? (symptom === undefined ? null : `It had the symptom "${symptom.trim()}".`),
    attempts: attemptsUsed(row),
    state: state as MemberState,
    since: since.toISOString(),
  };
}
