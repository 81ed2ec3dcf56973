CREATE TABLE "blocks" (
    "model_id" UUID NOT NULL,
    "payload" TEXT NOT NULL,
    "version" TEXT NOT NULL,
    "reason" TEXT NOT NULL,
    "takes_back" TEXT NOT NULL,
    "at" TIMESTAMPTZ(3) NOT NULL,

    CONSTRAINT "blocks_pkey" PRIMARY KEY ("model_id","payload")
);

ALTER TABLE "blocks" ADD CONSTRAINT "blocks_model_id_fkey" FOREIGN KEY ("model_id") REFERENCES "models"("id") ON DELETE CASCADE ON UPDATE CASCADE;

ALTER TABLE "releases" ADD COLUMN "payload" TEXT;
UPDATE releases SET payload = (
  SELECT string_agg(image ->> 'payloadSha256', ',' ORDER BY (image ->> 'index')::int)
  FROM jsonb_array_elements(files) file, jsonb_array_elements(file -> 'images') image);
ALTER TABLE "releases" ALTER COLUMN "payload" SET NOT NULL;

-- An upgrade must send no accepted device back, so these blocks reach no further than trials.
INSERT INTO blocks (model_id, payload, version, reason, takes_back, at)
SELECT model_id, payload, version, blocked_reason, 'trials', now() FROM releases
WHERE blocked_reason IS NOT NULL ORDER BY id ON CONFLICT DO NOTHING;

ALTER TABLE "releases" DROP COLUMN "blocked_reason";

CREATE TABLE "installs" (
    "id" BIGSERIAL NOT NULL,
    "tenant_id" UUID NOT NULL,
    "device_id" UUID NOT NULL,
    "serial" TEXT NOT NULL,
    "model" TEXT NOT NULL,
    "version" TEXT,
    "payload" TEXT,
    "cause" TEXT NOT NULL,
    "rollout_number" INTEGER,
    "group_name" TEXT,
    "started_by" TEXT,
    "at" TIMESTAMPTZ(3) NOT NULL,

    CONSTRAINT "installs_pkey" PRIMARY KEY ("id")
);

CREATE INDEX "installs_device_id_id_idx" ON "installs"("device_id", "id");

CREATE TABLE "due_models" (
    "model_id" UUID NOT NULL,
    "due_at" TIMESTAMPTZ(3) NOT NULL,

    CONSTRAINT "due_models_pkey" PRIMARY KEY ("model_id")
) WITH (autovacuum_vacuum_scale_factor = 0, autovacuum_vacuum_threshold = 1000);

CREATE INDEX "due_models_due_at_idx" ON "due_models"("due_at");

ALTER TABLE "models" ADD COLUMN "catalog_revision" INTEGER NOT NULL DEFAULT 0;
ALTER TABLE "events" ADD COLUMN "secondary" BOOLEAN NOT NULL DEFAULT false;
ALTER TABLE "members" ADD COLUMN "accepted_at" TIMESTAMPTZ(3);
ALTER TABLE "rollouts"
  ADD COLUMN "superseded_by" UUID,
  ADD COLUMN "judged_since" TIMESTAMPTZ(3),
  ADD COLUMN "judged_at" TIMESTAMPTZ(3),
  ADD COLUMN "active" BOOLEAN NOT NULL DEFAULT true,
  ADD COLUMN "urgent" BOOLEAN NOT NULL DEFAULT false;

CREATE INDEX "rollouts_model_id_idx" ON "rollouts"("model_id");
CREATE INDEX "rollouts_release_id_idx" ON "rollouts"("release_id");
CREATE INDEX "rollouts_due" ON "rollouts"("due_at") WHERE "due_at" IS NOT NULL;

UPDATE rollouts SET
  active = due_at IS NOT NULL,
  judged_at = CASE WHEN verdict IS NOT NULL THEN
    greatest(changed_at, (SELECT max(at) FROM samples WHERE rollout_id = rollouts.id)) END,
  judged_since = CASE WHEN state IN ('running', 'paused', 'awaiting-approval', 'reverting')
    OR (state = 'completed' AND due_at IS NOT NULL AND verdict IS NOT NULL
        AND (judging ->> 'watchVerdict' IS NULL OR judging @> '{"lateJoiners": true}')) THEN wave_opened_at[1] END,
  judging = judging - 'lateJoiners';

ALTER TABLE "changed_devices"
  ADD COLUMN "rank" SMALLINT NOT NULL DEFAULT 2,
  DROP CONSTRAINT "changed_devices_pkey",
  ADD CONSTRAINT "changed_devices_pkey" PRIMARY KEY ("model_id","rank","device_id","id");

-- Only those who joined after the last wave have a watch that outlasts their rollout's.
UPDATE members m SET accepted_at = m.since FROM rollouts r
WHERE r.number = m.rollout_number AND m.state = 'accepted' AND m.admitted_at > r.passed_at;

-- Each rollout that a device has accepted knows the release before it.
UPDATE devices d SET memory = jsonb_set(d.memory, '{ran}', ran.releases)
FROM (
  SELECT m.device_id, to_jsonb((array_agg(r.release_id ORDER BY r.number DESC))[1]
    || (array_agg(m.way_back_id ORDER BY r.number DESC))[1:31]) AS releases
  FROM members m JOIN rollouts r ON r.number = m.rollout_number WHERE m.state = 'accepted'
  GROUP BY 1 HAVING count(m.way_back_id) > 0) ran
WHERE d.id = ran.device_id AND d.memory IS NOT NULL;

UPDATE tallies SET profile = (
  (profile::jsonb - 'watches') || jsonb_build_object('earlier', '[]'::jsonb, 'countedUnder', profile::jsonb -> 'watches'))::text;

INSERT INTO changed_devices (model_id, device_id, rank)
SELECT model_id, id, 1 FROM devices d WHERE EXISTS (SELECT FROM members WHERE device_id = d.id);
INSERT INTO changed_devices (model_id, device_id, rank) SELECT id, '00000000-0000-0000-0000-000000000000', 0 FROM models;

-- What a verdict rests on is counted first: members, symptoms, and devices that are heard again.
CREATE FUNCTION note_members() RETURNS trigger LANGUAGE plpgsql SET enable_seqscan = off AS $$
BEGIN
  INSERT INTO changed_devices (model_id, device_id, rank)
  SELECT d.model_id, d.id, CASE WHEN changed.failure IS NULL AND changed.inquiry IS NULL THEN 1 ELSE 0 END
  FROM changed, LATERAL (SELECT model_id, id FROM devices WHERE id = changed.device_id OFFSET 0) d;
  RETURN NULL;
END
$$;

CREATE OR REPLACE FUNCTION note_device_of_row() RETURNS trigger LANGUAGE plpgsql SET enable_seqscan = off AS $$
BEGIN
  INSERT INTO changed_devices (model_id, device_id, rank) SELECT model_id, id, 1 FROM devices WHERE id = NEW.device_id;
  RETURN NULL;
END
$$;

DROP TRIGGER note_insert ON members;
DROP TRIGGER note_update ON members;
CREATE TRIGGER note_insert AFTER INSERT ON members
REFERENCING NEW TABLE AS changed FOR EACH STATEMENT EXECUTE FUNCTION note_members();
CREATE TRIGGER note_update AFTER UPDATE ON members
REFERENCING NEW TABLE AS changed FOR EACH STATEMENT EXECUTE FUNCTION note_members();

-- A rollout is evaluated only when something has changed. These note the changes that are no device's.
CREATE FUNCTION note_model() RETURNS trigger LANGUAGE plpgsql AS $$
BEGIN
  INSERT INTO changed_devices (model_id, device_id, rank) VALUES (NEW.id, '00000000-0000-0000-0000-000000000000', 0);
  RETURN NULL;
END
$$;

CREATE FUNCTION note_models_of_tenant() RETURNS trigger LANGUAGE plpgsql AS $$
BEGIN
  INSERT INTO changed_devices (model_id, device_id, rank)
  SELECT id, '00000000-0000-0000-0000-000000000000', 0 FROM models WHERE tenant_id = coalesce(NEW.tenant_id, OLD.tenant_id);
  RETURN NULL;
END
$$;

CREATE TRIGGER note_update AFTER UPDATE OF revision ON models FOR EACH ROW EXECUTE FUNCTION note_model();
CREATE TRIGGER note_change AFTER INSERT OR UPDATE OR DELETE ON groups FOR EACH ROW EXECUTE FUNCTION note_models_of_tenant();
CREATE TRIGGER note_change AFTER INSERT OR UPDATE ON policies FOR EACH ROW EXECUTE FUNCTION note_models_of_tenant();

-- A program gets the event of each rollout that a revert ends. People get one message. A revert that ends none, as
-- their watches are over, is told by "rollout.offers-stopped".
CREATE OR REPLACE FUNCTION fill_outbox() RETURNS trigger LANGUAGE plpgsql AS $$
BEGIN
  INSERT INTO deliveries (webhook_id, event_id, type, due_at, created_at)
  SELECT w.id, e.id, e.type,
    CASE WHEN w.kind <> 'signed' AND e.device_id IS NOT NULL THEN e.at + interval '1 minute' ELSE e.at END, e.at
  FROM webhooks w JOIN added e ON e.tenant_id = w.tenant_id AND (w.kind = 'signed' OR NOT e.secondary)
  WHERE w.events && ARRAY['*', e.type, split_part(e.type, '.', 1) || '.*']
    OR (w.kind <> 'signed' AND e.type IN ('rollout.reverting', 'rollout.reverted', 'rollout.offers-stopped') AND EXISTS (
      SELECT FROM unnest(w.events) pattern WHERE pattern ~ '^(rollout\.revert|(device|order|health|agent)\.)'))
  ORDER BY e.id;
  RETURN NULL;
END
$$;
