//! Why a login would be refused, whatever its password. Looking changes nothing, and counts as no attempt.

use super::Logins;
use crate::diagnosis::Diagnosis;
use crate::directory::{Directory, Dn, Lookup, Person};
use crate::model::{Account, AccountKey, Address, Credential, Login, Medium};

/// What stands between a person and a login.
#[non_exhaustive]
pub struct LoginReport {
    pub diagnosis: Diagnosis,
    /// As a login would find it. Its revision is zero for a directory user who has no stored account yet.
    pub account: Option<Account>,
    /// What the audit trail calls this person.
    pub names: Vec<String>,
}

impl Logins {
    /// `typed` is a login, a directory's alias, or a verified mail address.
    pub async fn diagnose(&self, typed: &str) -> LoginReport {
        let mut diagnosis = Diagnosis::new(|_, _| ());
        let account = Box::pin(self.find(&mut diagnosis, typed.trim())).await;
        let mut names = Vec::from_iter(Login::parse(typed).map(|login| self.pseudonym(&login)));
        if let Some(account) = &account {
            names.extend([account.login.to_string(), AccountKey::Id(account.id).to_string()]);
            names.extend(account.uid.map(|uid| AccountKey::Uid(uid).to_string()));
            self.examine(&mut diagnosis, account).await;
        }
        LoginReport { diagnosis, account, names }
    }

    async fn find(&self, diagnosis: &mut Diagnosis, typed: &str) -> Option<Account> {
        let by_address = Address::parse(Medium::Email, typed).map(AccountKey::Address);
        let owner = self.stored(diagnosis, by_address).await?.filter(|account| !account.displaced);
        let typed = owner.as_ref().map_or(typed, |account| account.login.as_str());
        let stored = self.stored(diagnosis, Login::parse(typed).map(AccountKey::Login)).await?;
        let directories = self.admission.directories();
        if directories.templated().is_some() {
            let unknown = "with user_dn_template, only the user's own password finds their entry";
            return diagnosis.step("Entry", stored.ok_or(unknown), |_| format!("not checked: {unknown}"));
        }
        let found = match directories.look_up(typed, |_| true).await {
            Ok(Lookup { outage: Some(cause), found: None }) if self.goes_on_in_outage(stored.as_ref()).await => {
                diagnosis.warn("Directory", &format!("{cause}. A local account can log in without it"));
                stored.ok_or_else(String::new)
            }
            Ok(Lookup { outage: Some(cause), .. }) => Err(cause.to_string()),
            Ok(Lookup { found: Some((directory, person)), .. }) => {
                return self.admit(diagnosis, directory, &person).await;
            }
            Ok(Lookup { found: None, .. }) => match stored {
                Some(account) if account.entry_ref().is_some() => {
                    Err("an account has this login, but its entry is gone, renamed, or outside base_dn and user_filter"
                        .to_owned())
                }
                Some(account) => self.admission.check_local_accounts().map(|()| account).map_err(|off| off.to_string()),
                None if directories.is_empty() => Err("no account has this login".to_owned()),
                None => {
                    Err("no account and no directory entry has this login; check its spelling, base_dn and user_filter"
                        .to_owned())
                }
            },
            Err(error) => Err(format!("{error}; rename one, or narrow base_dn or user_filter")),
        };
        diagnosis.step("Login", found, |account| format!("belongs to the local account {}", account.login))
    }

    async fn goes_on_in_outage(&self, stored: Option<&Account>) -> bool {
        stored.is_some_and(|account| account.entry_ref().is_none())
            && self.admission.has_local_accounts()
            && self.admission.has_conflict(stored).await == Ok(false)
    }

    /// The outer `None` if the store failed.
    async fn stored(&self, diagnosis: &mut Diagnosis, key: Option<AccountKey>) -> Option<Option<Account>> {
        let Some(key) = key else { return Some(None) };
        match self.db.account(&key).await {
            Ok(account) => Some(account),
            failure => diagnosis.step("Store", failure, |_| String::new()),
        }
    }

    async fn admit(&self, diagnosis: &mut Diagnosis, directory: &Directory, person: &Person) -> Option<Account> {
        let entry = Ok::<_, &str>(&person.link.dn);
        diagnosis.step("Login", entry, |dn| format!("belongs to {dn} in the directory {}", directory.name()));
        let membership = match self.admission.membership(directory, person).await {
            Ok(membership) => membership,
            outage => return diagnosis.step("Groups", outage, |_| String::new()).and(None),
        };
        let names = |groups: &[Dn]| groups.iter().map(ToString::to_string).collect::<Vec<_>>().join("; ");
        let groups = match membership.groups.as_slice() {
            _ if !membership.admitted => {
                Err(format!("they must be in one of these groups: {}", names(&directory.settings().required_groups)))
            }
            [] => Ok("none is required".to_owned()),
            groups => Ok(format!("in {}", names(groups))),
        };
        diagnosis.step("Groups", groups, String::clone);
        let admitted =
            person.admit(&membership, self.db.now()).map_err(|refusal| format!("{refusal}; change that there"));
        diagnosis.step("Directory", admitted, |()| format!("admits them, at the level {}", membership.level.as_str()));
        if let expired @ Err(_) = person.check_password_age(self.db.now()) {
            diagnosis.step("Password", expired, |()| String::new());
        }
        let stored = self.stored(diagnosis, Some(AccountKey::Entry(person.link.entry.clone()))).await?;
        Some(person.account(&membership, stored, self.db.now()))
    }

    async fn examine(&self, diagnosis: &mut Diagnosis, account: &Account) {
        diagnosis.step("Account", account.usable(self.db.now()), |()| "neither suspended nor expired".to_owned());
        if account.owner.is_some() {
            let owner = self
                .admission
                .recheck(account.clone())
                .await
                .map_err(|refusal| format!("for the bot's owner: {refusal}"));
            diagnosis.step("Owner", owner, |_| "the bot's owner may log in".to_owned());
        }
        if account.credential == Credential::None {
            diagnosis.step(
                "Password",
                Err::<(), _>("the account has none, so only a code or a provider signs it in"),
                |()| String::new(),
            );
        }
        diagnosis.step("Lock", self.throttle.check_unlocked(&account.login).await, |failures| match failures {
            0 => "not locked".to_owned(),
            _ => format!("not locked; failures in a row: {failures}"),
        });
        let second_factor = match self.admission.must_enrol(account).await {
            Ok(true) => Err("required, and not set up; they can sign in to the console to set it up".to_owned()),
            Ok(false) if account.has_second_factor() => {
                Ok("on, so a chat app needs the password, a colon and the code")
            }
            Ok(false) => Ok("off, and not required"),
            Err(cause) => Err(cause.to_string()),
        };
        diagnosis.step("Second factor", second_factor, |&state| state.to_owned());
        diagnosis.step("Tinode user", Ok::<_, &str>(account.uid), |uid| {
            uid.map_or_else(
                || "none yet: the first login through Tinode makes one".to_owned(),
                |uid| format!("linked to {uid}"),
            )
        });
    }
}
