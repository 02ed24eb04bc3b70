-- What keeps us from seeing everything, though no job fails for it.
CREATE TABLE troubles (
  kind TEXT NOT NULL,
  -- The patient or resource, if it is about one.
  name TEXT NOT NULL,
  detail TEXT NOT NULL,
  since BIGINT NOT NULL,
  expires BIGINT NOT NULL,
  PRIMARY KEY (kind, name)
);

-- When a patient who is not monitored was first seen to be so; 0 until then.
ALTER TABLE patients ADD COLUMN left_at BIGINT NOT NULL DEFAULT 0;

-- 1 for a record that is in the cohort itself. One that is merged with such a record is monitored too.
ALTER TABLE patients ADD COLUMN listed BIGINT NOT NULL DEFAULT 0;
UPDATE patients SET listed = monitored;

CREATE TABLE merges (
  -- The one of the two whose Patient resource says so.
  told_by TEXT NOT NULL,
  replaced TEXT NOT NULL,
  survivor TEXT NOT NULL,
  PRIMARY KEY (told_by, replaced, survivor)
);
CREATE INDEX merges_by_replaced ON merges (replaced);
CREATE INDEX merges_by_survivor ON merges (survivor);

-- A long history is graded from an excerpt. Without a row here, it is graded whole, whatever `part` and `past` say.
CREATE TABLE excerpts (
  patient TEXT PRIMARY KEY,
  body TEXT NOT NULL
);
-- 0 for what may change without ending the excerpt, as all that is new may; 1 for the rest of it; 2 if left out.
ALTER TABLE evidence ADD COLUMN part BIGINT NOT NULL DEFAULT 0;
DROP INDEX evidence_by_patient;
CREATE INDEX evidence_by_patient ON evidence (patient, part);
-- 1 for an event that was over before the excerpt.
ALTER TABLE held ADD COLUMN past BIGINT NOT NULL DEFAULT 0;
DROP INDEX held_by_patient;
CREATE INDEX held_by_patient ON held (patient, past);
-- The memory of what excerpts have left out, a row for each cut.
CREATE TABLE archives (
  patient TEXT NOT NULL,
  memory TEXT NOT NULL
);
CREATE INDEX archives_by_patient ON archives (patient);
-- Counts changes to stored evidence and to the excerpt, so that what was read before one is not used after it.
ALTER TABLE patients ADD COLUMN changes BIGINT NOT NULL DEFAULT 0;
