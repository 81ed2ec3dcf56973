-- While the table is tiny, the planner takes any index that holds "id" to be as good as the primary key. A plan that
-- is cached then, as for a foreign key, reads that whole index for each device once the fleet has grown.
DROP INDEX "devices_tenant_id_serial_id_idx";
CREATE INDEX "devices_tenant_id_serial_idx" ON "devices"("tenant_id", "serial");

-- The record of a device that is being updated passes 2 kB, and would be compressed at every write.
ALTER TABLE "devices" SET (toast_tuple_target = 4080);
