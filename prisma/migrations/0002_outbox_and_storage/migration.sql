-- Events are written by several statements. A trigger means that none of them can forget the outbox.
CREATE FUNCTION fill_outbox() RETURNS trigger LANGUAGE plpgsql AS $$
BEGIN
  INSERT INTO deliveries (webhook_id, event_id, type, due_at, created_at)
  SELECT w.id, e.id, e.type, e.at, e.at
  FROM webhooks w JOIN added e ON e.tenant_id = w.tenant_id
  WHERE w.events && ARRAY['*', e.type, split_part(e.type, '.', 1) || '.*']
  ORDER BY e.id;
  RETURN NULL;
END
$$;

CREATE TRIGGER fill_outbox AFTER INSERT ON events
REFERENCING NEW TABLE AS added FOR EACH STATEMENT EXECUTE FUNCTION fill_outbox();

-- Room on each page lets a row be rewritten in place, with no new index entry.
ALTER TABLE presence SET (fillfactor = 70);
ALTER TABLE devices SET (fillfactor = 85);
