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
