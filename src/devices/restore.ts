import { type Database, lock } from '../platform/database/database.ts';

/**
 * Notices that the database is not the one that was last served from, and tells the planner to doubt what it knows.
 * Restoring a dump makes the tables anew; recovery to a point in time, or a failover, starts a new timeline.
 */
export function noteRestore(db: Database, now: Date): Promise<boolean> {
  return db.$transaction(async (tx) => {
    await lock(tx, 'lineage');
    const [{ lineage } = { lineage: '' }] = await tx.$queryRaw<{ lineage: string }[]>`
      SELECT concat_ws(' ', (SELECT system_identifier FROM pg_control_system()),
                       left(pg_walfile_name(pg_current_wal_lsn()), 8), 'devices'::regclass::oid) AS lineage`;
    const known = await tx.pulse.findUnique({ where: { id: 1 } });
    await tx.pulse.upsert({
      where: { id: 1 },
      create: { id: 1, lineage, awakeSince: now, sleptAt: now, beatAt: now },
      update: { lineage },
    });
    if (!known || known.lineage === lineage) return false;
    await tx.$executeRaw`UPDATE devices SET memory = memory || '{"restored": true}', revision = revision + 1 WHERE memory IS NOT NULL`;
    return true;
  });
}
