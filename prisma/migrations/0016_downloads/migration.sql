ALTER TABLE members ADD COLUMN download jsonb;
