CREATE TABLE "tallies" (
    "id" BIGSERIAL NOT NULL,
    "model_id" UUID NOT NULL,
    "digest" TEXT NOT NULL,
    "profile" TEXT NOT NULL,
    "rosters" JSONB NOT NULL,
    "count" INTEGER NOT NULL,

    CONSTRAINT "tallies_pkey" PRIMARY KEY ("id")
) WITH (fillfactor = 50);

CREATE INDEX "tallies_model_id_idx" ON "tallies"("model_id");

CREATE TABLE "tally_entries" (
    "device_id" UUID NOT NULL,
    "model_id" UUID NOT NULL,
    "tally_id" BIGINT NOT NULL,
    "lot" INTEGER NOT NULL,
    "seen_at" TIMESTAMPTZ(3),
    "due_at" TIMESTAMPTZ(3),

    CONSTRAINT "tally_entries_pkey" PRIMARY KEY ("device_id")
) WITH (autovacuum_vacuum_scale_factor = 0.05);

CREATE INDEX "tally_entries_tally_id_lot_idx" ON "tally_entries"("tally_id", "lot");
CREATE INDEX "tally_entries_by_sighting" ON "tally_entries"("model_id", "seen_at") WHERE "seen_at" IS NOT NULL;
CREATE INDEX "tally_entries_due" ON "tally_entries"("model_id", "due_at") WHERE "due_at" IS NOT NULL;

CREATE TABLE "changed_devices" (
    "model_id" UUID NOT NULL,
    "id" BIGSERIAL NOT NULL,
    "device_id" UUID NOT NULL,

    CONSTRAINT "changed_devices_pkey" PRIMARY KEY ("model_id","device_id","id")
) WITH (autovacuum_vacuum_scale_factor = 0, autovacuum_vacuum_threshold = 5000);

CREATE TABLE "member_counts" (
    "rollout_number" INTEGER NOT NULL,
    "id" BIGSERIAL NOT NULL,
    "wave" INTEGER,
    "state" TEXT NOT NULL,
    "failed" BOOLEAN NOT NULL,
    "count" INTEGER NOT NULL,

    CONSTRAINT "member_counts_pkey" PRIMARY KEY ("rollout_number","id")
) WITH (autovacuum_vacuum_scale_factor = 0, autovacuum_vacuum_threshold = 5000);

ALTER TABLE "presence" ADD COLUMN "awaited" BOOLEAN NOT NULL DEFAULT false;

CREATE INDEX "faults_device_id_at_idx" ON "faults"("device_id", "at");
CREATE INDEX "members_in_a_step" ON "members"("rollout_number", "state", "since")
  WHERE NOT "overdue" AND "state" IN ('offered', 'installing', 'soaking', 'accepting', 'reverting', 'rolling-back');
CREATE INDEX "members_failed" ON "members"("rollout_number") WHERE "failure" IS NOT NULL;
CREATE INDEX "members_by_admission" ON "members"("rollout_number", "admitted_at") WHERE "admitted_at" IS NOT NULL;

-- Many statements change a device. Triggers mean that none of them can forget the counters. They only append, so
-- no two writers wait for each other. A plan that was cached while "devices" was small must not go on scanning it.
CREATE FUNCTION note_devices() RETURNS trigger LANGUAGE plpgsql AS $$
BEGIN
  INSERT INTO changed_devices (model_id, device_id) SELECT model_id, id FROM changed;
  RETURN NULL;
END
$$;

CREATE FUNCTION note_device() RETURNS trigger LANGUAGE plpgsql AS $$
BEGIN
  INSERT INTO changed_devices (model_id, device_id) VALUES (OLD.model_id, OLD.id);
  IF NEW.id <> OLD.id THEN
    INSERT INTO changed_devices (model_id, device_id) VALUES (NEW.model_id, NEW.id);
  END IF;
  RETURN NULL;
END
$$;

CREATE FUNCTION note_devices_of_rows() RETURNS trigger LANGUAGE plpgsql SET enable_seqscan = off AS $$
BEGIN
  INSERT INTO changed_devices (model_id, device_id)
  SELECT d.model_id, d.id FROM changed, LATERAL (SELECT model_id, id FROM devices WHERE id = changed.device_id OFFSET 0) d;
  RETURN NULL;
END
$$;

CREATE FUNCTION note_device_of_row() RETURNS trigger LANGUAGE plpgsql SET enable_seqscan = off AS $$
BEGIN
  INSERT INTO changed_devices (model_id, device_id) SELECT model_id, id FROM devices WHERE id = NEW.device_id;
  RETURN NULL;
END
$$;

CREATE FUNCTION count_members() RETURNS trigger LANGUAGE plpgsql AS $$
BEGIN
  IF TG_OP = 'UPDATE' THEN
    INSERT INTO member_counts (rollout_number, wave, state, failed, count)
    SELECT rollout_number, wave, state, failure IS NOT NULL, sum(sign)
    FROM (SELECT rollout_number, wave, state, failure, 1 AS sign FROM changed
          UNION ALL SELECT rollout_number, wave, state, failure, -1 FROM former) m
    GROUP BY 1, 2, 3, 4 HAVING sum(sign) <> 0;
  ELSE
    INSERT INTO member_counts (rollout_number, wave, state, failed, count)
    SELECT rollout_number, wave, state, failure IS NOT NULL, CASE TG_OP WHEN 'INSERT' THEN count(*) ELSE -count(*) END
    FROM changed GROUP BY 1, 2, 3, 4;
  END IF;
  RETURN NULL;
END
$$;

CREATE TRIGGER note_insert AFTER INSERT ON devices
REFERENCING NEW TABLE AS changed FOR EACH STATEMENT EXECUTE FUNCTION note_devices();
CREATE TRIGGER note_delete AFTER DELETE ON devices
REFERENCING OLD TABLE AS changed FOR EACH STATEMENT EXECUTE FUNCTION note_devices();
CREATE TRIGGER note_update AFTER UPDATE ON devices FOR EACH ROW WHEN (
  (OLD.id, OLD.status, OLD.public_key IS NULL, OLD.pinned, OLD.state, OLD.release_id, OLD.attention, OLD.labels, OLD.attributes,
   OLD.memory -> 'banks', OLD.memory -> 'floors', OLD.memory -> 'layout', OLD.memory -> 'failsafe' -> 'supported',
   OLD.memory -> 'failing', OLD.memory -> 'troubles')
  IS DISTINCT FROM
  (NEW.id, NEW.status, NEW.public_key IS NULL, NEW.pinned, NEW.state, NEW.release_id, NEW.attention, NEW.labels, NEW.attributes,
   NEW.memory -> 'banks', NEW.memory -> 'floors', NEW.memory -> 'layout', NEW.memory -> 'failsafe' -> 'supported',
   NEW.memory -> 'failing', NEW.memory -> 'troubles')
) EXECUTE FUNCTION note_device();

CREATE TRIGGER note_insert AFTER INSERT ON presence
REFERENCING NEW TABLE AS changed FOR EACH STATEMENT EXECUTE FUNCTION note_devices_of_rows();
CREATE TRIGGER note_update AFTER UPDATE ON presence FOR EACH ROW
WHEN (NEW.last_seen_at < OLD.last_seen_at OR (OLD.awaited AND NEW.last_seen_at > OLD.last_seen_at)
  OR NEW.lapse_ended_at > coalesce(OLD.lapse_ended_at, 'epoch'))
EXECUTE FUNCTION note_device_of_row();

CREATE TRIGGER note_insert AFTER INSERT ON faults FOR EACH ROW EXECUTE FUNCTION note_device_of_row();

CREATE TRIGGER note_insert AFTER INSERT ON group_devices
REFERENCING NEW TABLE AS changed FOR EACH STATEMENT EXECUTE FUNCTION note_devices_of_rows();
CREATE TRIGGER note_delete AFTER DELETE ON group_devices
REFERENCING OLD TABLE AS changed FOR EACH STATEMENT EXECUTE FUNCTION note_devices_of_rows();

CREATE TRIGGER note_insert AFTER INSERT ON members
REFERENCING NEW TABLE AS changed FOR EACH STATEMENT EXECUTE FUNCTION note_devices_of_rows();
CREATE TRIGGER note_update AFTER UPDATE ON members
REFERENCING NEW TABLE AS changed FOR EACH STATEMENT EXECUTE FUNCTION note_devices_of_rows();
CREATE TRIGGER note_delete AFTER DELETE ON members
REFERENCING OLD TABLE AS changed FOR EACH STATEMENT EXECUTE FUNCTION note_devices_of_rows();

CREATE TRIGGER count_insert AFTER INSERT ON members
REFERENCING NEW TABLE AS changed FOR EACH STATEMENT EXECUTE FUNCTION count_members();
CREATE TRIGGER count_update AFTER UPDATE ON members
REFERENCING OLD TABLE AS former NEW TABLE AS changed FOR EACH STATEMENT EXECUTE FUNCTION count_members();
CREATE TRIGGER count_delete AFTER DELETE ON members
REFERENCING OLD TABLE AS changed FOR EACH STATEMENT EXECUTE FUNCTION count_members();

-- The server counts the devices once it has started, and serves check-ins meanwhile.
INSERT INTO changed_devices (model_id, device_id) SELECT model_id, id FROM devices;
INSERT INTO member_counts (rollout_number, wave, state, failed, count)
SELECT rollout_number, wave, state, failure IS NOT NULL, count(*) FROM members GROUP BY 1, 2, 3, 4;
