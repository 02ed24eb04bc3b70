-- JSON: what the patient needs from a clinician, as of the last grading; empty until then.
ALTER TABLE patients ADD COLUMN agenda TEXT NOT NULL DEFAULT '';

-- JSON for an event that waits for a clinician, and else empty; '?' until that has been worked out from `body`.
ALTER TABLE held ADD COLUMN to_confirm TEXT NOT NULL DEFAULT '?';
CREATE INDEX held_to_confirm ON held (patient, to_confirm) WHERE to_confirm <> '';

-- Who is signed in to the review screen, and the links that would sign someone in.
CREATE TABLE passes (
  -- Of the secret, which only its holder has.
  hash TEXT PRIMARY KEY,
  kind TEXT NOT NULL,
  -- JSON.
  holder TEXT NOT NULL,
  -- Each use puts `expires` off, but never past `ends`.
  expires BIGINT NOT NULL,
  ends BIGINT NOT NULL
);
