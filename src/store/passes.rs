//! The secrets that let people into the review screen. Only their hashes are kept.

use std::time::Duration;

use sha2::{Digest, Sha256};

use super::sql;
use super::{Result, Store};

#[derive(Clone, Copy, Debug, strum::IntoStaticStr)]
#[strum(serialize_all = "kebab-case")]
pub enum Pass {
    /// Good for one sign-in.
    Link,
    SignIn,
}

fn hash(secret: &str) -> String {
    hex::encode(Sha256::digest(secret))
}

impl Store {
    /// It expires when it has not been used for `idle`, and after `longest` in any case.
    pub async fn add_pass(&self, kind: Pass, secret: &str, holder: &str, [idle, longest]: [Duration; 2]) -> Result<()> {
        sql::query("DELETE FROM passes WHERE expires <= $1").bind(self.now()).execute(&self.database).await?;
        let sql = "INSERT INTO passes (hash, kind, holder, expires, ends) VALUES ($1, $2, $3, $4, $5)";
        let query = sql::query(sql).bind(hash(secret)).bind(<&str>::from(kind)).bind(holder);
        query.bind(self.after(idle.min(longest))).bind(self.after(longest)).execute(&self.database).await?;
        Ok(())
    }

    /// Ends a pass, and gives its holder if it was good. Of two who try at once, one gets it.
    pub async fn take_pass(&self, kind: Pass, secret: &str) -> Result<Option<String>> {
        let sql = "DELETE FROM passes WHERE hash = $1 AND kind = $2 AND expires > $3 RETURNING holder";
        let query = sql::query(sql).bind(hash(secret)).bind(<&str>::from(kind)).bind(self.now());
        Ok(query.fetch_all(&self.database).await?.pop())
    }

    /// The holder of a sign-in that is good. With `idle`, this counts as a use.
    pub async fn signed_in(&self, secret: &str, idle: Option<Duration>) -> Result<Option<String>> {
        let sql = match idle {
            None => "SELECT holder FROM passes WHERE hash = $1 AND kind = $2 AND expires > $3",
            Some(_) => {
                "UPDATE passes SET expires = CASE WHEN ends < $4 THEN ends ELSE $4 END
                 WHERE hash = $1 AND kind = $2 AND expires > $3 RETURNING holder"
            }
        };
        let query = sql::query(sql).bind(hash(secret)).bind(<&str>::from(Pass::SignIn)).bind(self.now());
        let query = idle.into_iter().fold(query, |query, idle| query.bind(self.after(idle)));
        Ok(query.fetch_all(&self.database).await?.pop())
    }
}
