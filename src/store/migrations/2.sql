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
