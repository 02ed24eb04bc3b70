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
