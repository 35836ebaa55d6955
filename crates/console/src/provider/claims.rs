//! What a client is told of a person.

use chatauth_identity::Unavailable;
use chatauth_identity::directory::Dn;
use chatauth_identity::model::{Account, Address, Medium};
use serde_json::{Value, json};

use super::Provider;
use super::requests::Scopes;
use super::settings::ClientSettings;

impl Provider {
    /// Whether the client's `groups` let this person in.
    pub(super) async fn admits(&self, client: &ClientSettings, account: &Account) -> Result<bool, Unavailable> {
        Ok(client.groups.is_empty() || self.identity.groups.includes(account, &client.groups).await?)
    }

    pub(super) async fn claims(
        &self,
        client: &ClientSettings,
        scopes: Scopes,
        account: &Account,
    ) -> Result<Value, Unavailable> {
        let mut claims = json!({"sub": account.id});
        if scopes.profile {
            claims["preferred_username"] = account.login.as_str().into();
            if let Some(name) = &account.name {
                claims["name"] = name.as_str().into();
            }
        }
        // Synapse takes an address even if it is marked as unverified, so such a one is left out.
        let addresses = account.trusted_addresses();
        let mails =
            addresses.iter().filter(|address| scopes.email && address.medium() == Medium::Email).map(Address::value);
        if let Some(mail) = mails.min_by_key(|mail| account.email.as_deref() != Some(mail)) {
            (claims["email"], claims["email_verified"]) = (mail.into(), true.into());
        }
        if scopes.profile || scopes.groups {
            let asked = self.settings.claimed_groups(client, self.identity.directories());
            let groups = self.identity.groups.among(account, &asked).await?;
            let mut names: Vec<&str> = groups.iter().map(Dn::name).collect();
            names.sort_unstable();
            names.dedup();
            claims["groups"] = names.into();
        }
        Ok(claims)
    }
}
