-- Runs on SQLite and PostgreSQL alike. Times are microseconds since 1970.

CREATE TABLE settings (
  name TEXT PRIMARY KEY,
  value TEXT NOT NULL
);

CREATE TABLE patients (
  patient TEXT PRIMARY KEY,
  monitored BIGINT NOT NULL DEFAULT 1,
  -- When the whole history was last read from the server; 0 if never.
  loaded BIGINT NOT NULL DEFAULT 0,
  -- `held` can be trusted while these are equal. Anything that may leave it stale raises `doubts`.
  doubts BIGINT NOT NULL DEFAULT 1,
  settled BIGINT NOT NULL DEFAULT 0,
  -- JSON: the decisions audited and the alerts raised.
  memory TEXT NOT NULL DEFAULT '{}'
);

-- What was read from the server. A deleted resource stays without a body, so that a stale page cannot revive it.
CREATE TABLE evidence (
  reference TEXT PRIMARY KEY,
  patient TEXT NOT NULL,
  version TEXT NOT NULL,
  updated BIGINT NOT NULL,
  body TEXT NOT NULL
);
CREATE INDEX evidence_by_patient ON evidence (patient);

-- Our AdverseEvents and Flags as the server last had them.
CREATE TABLE held (
  reference TEXT PRIMARY KEY,
  patient TEXT NOT NULL,
  body TEXT NOT NULL
);
CREATE INDEX held_by_patient ON held (patient);

-- The queue and the outbox.
CREATE TABLE jobs (
  kind TEXT NOT NULL,
  name TEXT NOT NULL,
  -- 0 for what someone waits for, 1 for loads and periodic work.
  background BIGINT NOT NULL,
  due BIGINT NOT NULL,
  -- Counts requests, so that one made while the job runs is not lost.
  asked BIGINT NOT NULL DEFAULT 1,
  -- When the oldest request that is still unmet was made; 0 if there is none.
  waiting BIGINT NOT NULL,
  correlation TEXT NOT NULL,
  payload TEXT NOT NULL,
  holder TEXT NOT NULL DEFAULT '',
  lease BIGINT NOT NULL DEFAULT 0,
  failures BIGINT NOT NULL DEFAULT 0,
  error TEXT NOT NULL DEFAULT '',
  PRIMARY KEY (kind, name)
);
CREATE INDEX jobs_by_turn ON jobs (kind, background, due);
