//! Keeps a site to one version of CTCAE and one policy, until it asks for another with `--regrade`.

use std::sync::Arc;

use crate::ctcae::Policy;
use crate::resources::Held;
use crate::service::{Error, Result};
use crate::site::Site;
use crate::store::Store;

/// The settings that hold the version and the policy of the last `--regrade`.
const REGRADED_TO: &str = "regrade to";
const REGRADED_TO_POLICY: &str = "regrade to policy";

pub struct RulesGuard {
    pub site: Arc<Site>,
    pub store: Store,
}

impl RulesGuard {
    pub async fn check_store(&self, regrade: bool) -> Result<()> {
        let (version, policy) = (self.site.rules.version.to_string(), self.site.rules.policy.name.to_string());
        if regrade {
            for (name, value) in
                [(REGRADED_TO, &version), ("ctcae", &version), (REGRADED_TO_POLICY, &policy), ("policy", &policy)]
            {
                self.store.set(name, value).await?;
            }
        }
        // A store that has a version and no policy is from before there were two.
        let is_new = self.store.setting("ctcae").await?.is_none();
        let first_policy = if is_new { policy.clone() } else { Policy::Trial.to_string() };
        let known_policy = self.store.setting_or("policy", &first_policy).await?;
        let known_version = self.store.setting_or("ctcae", &version).await?;
        self.other_rules(&known_version, &known_policy).map_or(Ok(()), Err)
    }

    /// The refusal to go on from events that were graded by another version or policy, if these are such.
    fn other_rules(&self, version: &str, policy: &str) -> Option<Error> {
        let (own_version, own_policy) = (self.site.rules.version.to_string(), self.site.rules.policy.name.to_string());
        let (was, keep, own) = match version == own_version {
            false => (format!("by CTCAE {version}"), format!("--ctcae {version}"), own_version),
            true if policy != own_policy => {
                (format!("under the policy {policy}"), format!("--policy {policy}"), own_policy)
            }
            true => return None,
        };
        Some(Error::Other(format!(
            "this site's events were graded {was}; keep `{keep}`, or pass --regrade to rewrite them all by {own}"
        )))
    }

    /// The store may be new, but the events say by which version and policy they were graded.
    pub(super) async fn check_events(&self, held: impl Iterator<Item = &Held>) -> Result<()> {
        let marks: Vec<_> = held.filter(|held| !held.is_retracted()).filter_map(Held::mark).collect();
        let Some(refusal) = marks.iter().find_map(|mark| self.other_rules(&mark.ctcae, &mark.policy.to_string()))
        else {
            return Ok(());
        };
        let (version, policy) = (self.store.setting(REGRADED_TO).await?, self.store.setting(REGRADED_TO_POLICY).await?);
        let policy = policy.unwrap_or_else(|| Policy::Trial.to_string());
        if version.is_some_and(|version| self.other_rules(&version, &policy).is_none()) { Ok(()) } else { Err(refusal) }
    }
}
