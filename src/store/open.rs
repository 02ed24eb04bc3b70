//! Opening a store: its lock, its permissions and its migrations.

use std::fs::{File, TryLockError};
use std::path::{Path, PathBuf};

use serde::{Deserialize, Serialize};
use url::Url;

use super::sql::{self, Connection, Database, Mode, Sqlite};
use super::{Error, Result, Store};
use crate::private::owner_only;

/// The format's version is the number of these that have run. A released one never changes.
pub(super) const MIGRATIONS: &[&str] =
    &[include_str!("migrations/1.sql"), include_str!("migrations/2.sql"), include_str!("migrations/3.sql")];

#[derive(Clone, Debug, PartialEq, Deserialize, Serialize)]
#[serde(try_from = "String", into = "String")]
pub enum Location {
    File(PathBuf),
    Postgres(Url),
    /// For a dry run and the demo.
    Memory,
}

impl std::str::FromStr for Location {
    type Err = String;

    fn from_str(text: &str) -> std::result::Result<Self, String> {
        // The text may hold a password, so no message repeats it.
        let refuse = |cause: &str| format!("{cause}; give a file, or postgres://USER@HOST/DATABASE");
        match text.split_once("://") {
            Some(("postgres" | "postgresql", _)) => match text.parse::<Url>() {
                Ok(url) if url.path().contains('@') || url.fragment().is_some() => {
                    Err(refuse("a / or # in the password must be written %2F or %23"))
                }
                Ok(url) => Ok(Self::Postgres(url)),
                Err(error) => Err(refuse(&format!("the URL has a mistake ({error})"))),
            },
            _ if is_connection_string(text) => Err(refuse("toxgrade does not read this kind of connection string")),
            _ => Ok(Self::File(text.into())),
        }
    }
}

/// Whether it is some other tool's way to name a database, which must not become the name of a file.
fn is_connection_string(text: &str) -> bool {
    const SCHEMES: [&str; 3] = ["jdbc:", "postgres:", "postgresql:"];
    const KEYS: [&str; 8] = ["host", "hostaddr", "server", "dbname", "database", "user", "password", "pwd"];
    let text = text.to_lowercase().replace(" =", "=");
    let has_key = |part: &str| part.split_once('=').is_some_and(|(key, _)| KEYS.contains(&key));
    let has_login = text.split_once('@').and_then(|(login, _)| login.split_once(':')).is_some_and(|(user, rest)| {
        let is_drive = user.len() == 1 && rest.starts_with(['/', '\\']);
        !is_drive && !user.contains(['/', '\\'])
    });
    text.contains("://")
        || SCHEMES.iter().any(|scheme| text.trim_start().starts_with(scheme))
        || text.split([' ', ';', '?', '&', '"', '\'']).any(has_key)
        || has_login
}

impl TryFrom<String> for Location {
    type Error = String;

    fn try_from(text: String) -> std::result::Result<Self, String> {
        text.parse()
    }
}

/// Without the password.
impl std::fmt::Display for Location {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        match self {
            Self::File(path) => path.display().fmt(f),
            Self::Postgres(url) => write!(f, "postgres://{}{}", url.host_str().unwrap_or_default(), url.path()),
            Self::Memory => f.write_str("memory"),
        }
    }
}

impl From<Location> for String {
    fn from(location: Location) -> Self {
        location.to_string()
    }
}

#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Access {
    /// Beside a running service, changing nothing.
    Read,
    /// Beside a running service, for a moment.
    Amend,
    /// As the service: it creates and migrates the store, and is alone on an SQLite file.
    Run,
}

impl Store {
    pub async fn open(location: &Location, access: Access) -> Result<Self> {
        let unusable = |cause: &dyn std::fmt::Display| Error::Unusable(format!("{location}: {cause}"));
        let (database, lock) = match location {
            Location::File(path) if access != Access::Run && !path.exists() => {
                return Err(unusable(&"there is no store; `sync` or `serve` makes one, and --state names it"));
            }
            Location::File(path) => {
                let lock = (access == Access::Run).then(|| lock(path)).transpose().map_err(|cause| unusable(&cause))?;
                // SQLite gives some relative names a meaning of their own.
                let absolute = std::path::absolute(path).map_err(|cause| unusable(&cause))?;
                let mode = if access == Access::Read { Mode::ReadOnly } else { Mode::ReadWrite };
                (Sqlite::open(Some(&absolute), mode).await.map(Database::Sqlite), lock)
            }
            Location::Postgres(url) => (Database::postgres(url).await, None),
            Location::Memory => (Sqlite::open(None, Mode::ReadWrite).await.map(Database::Sqlite), None),
        };
        let database = database.map_err(|cause| unusable(&cause))?;
        let store = Self { database, clock: Default::default(), _lock: lock.map(Into::into) };
        store
            .migrate(access)
            .await
            .map_err(|error| if let Error::Unmigrated = error { error } else { unusable(&error) })?;
        Ok(store)
    }

    async fn migrate(&self, access: Access) -> Result<()> {
        let mut transaction = self.exclusive().await?;
        let version = self.version(&mut transaction).await?;
        let Some(pending) = MIGRATIONS.get(version..) else {
            return Err(Error::Unusable(format!(
                "a newer toxgrade wrote it (format {version}; this one knows {}), so it is left as it is",
                MIGRATIONS.len()
            )));
        };
        if access != Access::Run {
            return if pending.is_empty() { Ok(()) } else { Err(Error::Unmigrated) };
        }
        for migration in pending {
            transaction.run_script(migration).await?;
        }
        if !pending.is_empty() {
            super::patients::index_held(&mut transaction).await?;
        }
        super::set(&mut transaction, "format", &MIGRATIONS.len().to_string()).await?;
        if !self.database.is_postgres() {
            // We are alone, so whoever held these is gone.
            transaction.run_script("UPDATE jobs SET holder = '', lease = 0 WHERE lease > 0").await?;
        }
        transaction.commit().await?;
        if !self.database.is_postgres() {
            sql::query("PRAGMA journal_mode = WAL").execute(&self.database).await?;
        }
        Ok(())
    }

    async fn version(&self, connection: &mut Connection) -> Result<usize> {
        let tables = match self.database.is_postgres() {
            true => {
                "SELECT CAST(table_name AS TEXT) FROM information_schema.tables WHERE table_schema = current_schema()"
            }
            false => "SELECT name FROM sqlite_master WHERE type = 'table'",
        };
        let tables: Vec<String> = sql::query(tables).fetch_all(&mut *connection).await?;
        let foreign = || {
            Error::Unusable("it holds tables that are not toxgrade's; give toxgrade a file or schema of its own".into())
        };
        match tables.iter().any(|table| table == "settings") {
            true => super::setting(connection, "format")
                .await
                .ok()
                .flatten()
                .and_then(|version| version.parse().ok())
                .ok_or_else(foreign),
            false if tables.is_empty() => Ok(0),
            false => Err(foreign()),
        }
    }
}

/// Creates the store's file for its owner alone, which SQLite's other files then follow, and locks its neighbour.
fn lock(path: &Path) -> std::io::Result<File> {
    // Closing any handle on the file would drop the locks that SQLite holds on it in this process.
    if !path.exists() {
        owner_only().append(true).open(path)?;
    }
    let lock = owner_only().append(true).open(path.canonicalize()?.with_added_extension("lock"))?;
    match lock.try_lock() {
        Ok(()) => Ok(lock),
        Err(TryLockError::WouldBlock) => Err(std::io::Error::other(
            "another toxgrade is running on this store; stop it, or use PostgreSQL for replicas",
        )),
        Err(TryLockError::Error(error)) => Err(error),
    }
}
