//! What a client is told of a person.

use chatauth_identity::Unavailable;
use chatauth_identity::directory::{Directory, Dn};
use chatauth_identity::model::{Account, Address, Medium};
use serde_json::{Value, json};

use super::Provider;
use super::requests::Scopes;
use super::settings::ClientSettings;

impl Provider {
    /// Whether the client's `groups` let this person in.
    pub(super) async fn admits(&self, client: &ClientSettings, account: &Account) -> Result<bool, Unavailable> {
        Ok(client.groups.is_empty() || !self.groups_among(client.groups.iter(), account).await?.is_empty())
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
            let directories = self.identity.directories().iter().map(Directory::settings);
            let configured =
                directories.flat_map(|it| it.required_groups.iter().chain(&it.root_groups).chain(&it.tag_groups));
            let groups =
                self.groups_among(configured.chain(&self.settings.groups).chain(&client.groups), account).await?;
            let mut names: Vec<&str> = groups.iter().map(Dn::name).collect();
            names.sort_unstable();
            names.dedup();
            claims["groups"] = names.into();
        }
        Ok(claims)
    }

    /// Those that the person is in now, directly or through others.
    async fn groups_among(&self, groups: impl Iterator<Item = &Dn>, account: &Account) -> Result<Vec<Dn>, Unavailable> {
        let home = account.entry_ref().and_then(|entry| Some((entry, self.identity.directories().of(entry)?)));
        let Some((entry, directory)) = home else { return Ok(Vec::new()) };
        let asked: Vec<Dn> = groups.filter(|group| directory.may_hold(group)).cloned().collect();
        let user = if asked.is_empty() { None } else { directory.read_user(entry, &asked).await? };
        let answers = user.map(|user| user.in_groups).unwrap_or_default();
        Ok(asked.into_iter().zip(answers).filter_map(|(group, is_in)| is_in?.then_some(group)).collect())
    }
}
