//! After a failover, the new directory server may not yet know what the old one told us.

use std::time::Duration;

use chatauth_identity::Unavailable;
use chatauth_identity::directory::Directory;
use chatauth_identity::model::Account;
use chatauth_identity::time::Timestamp;

use super::Engine;
use crate::records::Removal;

/// As shipped, Active Directory replicates between sites this often.
const LONGEST_LAG: Duration = Duration::from_hours(3);

impl Engine {
    /// Whether the server in use may lack what we learned at that time.
    pub fn may_lag(&self, directory: &Directory, learned_at: Timestamp) -> bool {
        let age = learned_at.until(self.context.identity.now());
        age < LONGEST_LAG && directory.has_failed_over(age)
    }

    /// When we learned that the directory admits this account.
    pub fn admitted_at(&self, account: &Account) -> Timestamp {
        self.returns.borrow().get(&account.id).copied().unwrap_or(account.created_at)
    }

    /// Ends a removal, because the directory admits the person again.
    pub async fn lift(&self, removal: &Removal) -> Result<(), Unavailable> {
        let (context, now) = (&self.context, self.context.identity.now());
        let change = context.records().delete::<Removal>(&removal.key())?;
        // An earlier release moved no cut-off when it shut someone out.
        let latest = context.identity.cut_offs.latest(removal.account).await?;
        if removal.is_in_force() && latest.is_none_or(|latest| latest.at < removal.at) {
            context.cut_off(removal.account, change).await?;
        } else {
            context.records().commit(vec![change]).await?;
        }
        let mut returns = self.returns.borrow_mut();
        returns.retain(|_, at| at.until(now) < LONGEST_LAG);
        returns.insert(removal.account, now);
        Ok(())
    }
}
