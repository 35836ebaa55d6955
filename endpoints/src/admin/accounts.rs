//! `/v1/accounts`

use actix_web::HttpResponse;
use actix_web::web::{Payload, Query};
use chatauth_identity::model::{Account, AccountId, EntryId, Level, Login, NamingRule, Subject, Tag, Uid};
use chatauth_identity::passwords::{Password, PasswordHash};
use chatauth_identity::time::Timestamp;
use chatauth_identity::{NewAccount, Rename, Update};
use serde::{Deserialize, Serialize};

use super::{Admin, AdminError, Outcome, answer, read_json};
use crate::body::within_deadline;

const LARGEST_PAGE: usize = 1000;

/// An account without its secrets.
#[derive(Debug, Serialize, Deserialize)]
#[expect(clippy::struct_excessive_bools, reason = "they are the independent fields of a JSON reply")]
pub struct AccountView {
    pub id: AccountId,
    pub login: Login,
    pub uid: Option<Uid>,
    /// `local`, or the directory's name.
    pub source: String,
    pub entry_id: Option<EntryId>,
    pub dn: Option<String>,
    /// A directory has given the login to someone else.
    pub displaced: bool,
    pub validated: bool,
    pub level: Level,
    pub suspended: bool,
    /// Whether a second factor is enrolled.
    pub totp: bool,
    pub deactivated: bool,
    /// Verified, as `email:…` and `tel:…`.
    pub addresses: Vec<String>,
    pub oidc_subjects: Vec<Subject>,
    /// For a bot, its owner's id.
    pub owner: Option<AccountId>,
    pub name: Option<String>,
    pub email: Option<String>,
    pub tags: Vec<Tag>,
    pub password_scheme: Option<String>,
    pub created_at: Timestamp,
    pub expires_at: Option<Timestamp>,
}

impl From<Account> for AccountView {
    fn from(account: Account) -> Self {
        Self {
            tags: account.search_tags(),
            password_scheme: account.password_hash().map(PasswordHash::scheme),
            source: account.entry_ref().map_or("local", |link| &link.directory).to_owned(),
            entry_id: account.entry_ref().map(|link| link.entry.clone()),
            dn: account.entry_ref().map(|link| link.dn.clone()),
            displaced: account.displaced,
            validated: account.validated,
            id: account.id,
            login: account.login,
            uid: account.uid,
            level: account.level,
            suspended: account.suspended,
            totp: account.totp.is_some(),
            deactivated: account.deactivated,
            addresses: account.addresses.iter().map(|verified| verified.address.to_string()).collect(),
            oidc_subjects: account.subjects,
            owner: account.owner,
            name: account.name,
            email: account.email,
            created_at: account.created_at,
            expires_at: account.expires_at,
        }
    }
}

#[derive(Debug, Serialize, Deserialize)]
pub struct AccountPage {
    pub accounts: Vec<AccountView>,
    /// The `after` of the next page, if there is one.
    pub next: Option<AccountId>,
}

#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
struct PageQuery {
    after: Option<AccountId>,
    limit: Option<usize>,
}

#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
struct AddBody {
    login: String,
    password: Password,
    name: Option<String>,
    email: Option<String>,
    level: Option<Level>,
}

#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
struct PasswordBody {
    password: Password,
}

#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
struct RenameBody {
    login: String,
}

#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
struct LevelBody {
    level: Level,
}

#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
struct LinkBody {
    uid: Uid,
}

pub async fn list(admin: Admin) -> Outcome {
    let query = Query::<PageQuery>::from_query(admin.http.query_string())
        .map_err(|error| AdminError::BadRequest(error.to_string()))?;
    let limit = query.limit.unwrap_or(100);
    if !(1..=LARGEST_PAGE).contains(&limit) {
        return Err(AdminError::BadRequest(format!("limit must be 1 to {LARGEST_PAGE}")));
    }
    answer(async {
        let mut accounts = admin.identity().accounts.accounts(query.after, limit + 1).await?;
        let next = (accounts.len() > limit).then(|| accounts[limit - 1].id);
        accounts.truncate(limit);
        Ok(AccountPage { accounts: accounts.into_iter().map(AccountView::from).collect(), next })
    })
    .await
}

pub async fn add(admin: Admin, payload: Payload) -> Outcome {
    let body: AddBody = read_json(payload).await?;
    let new = NewAccount {
        validated: true,
        name: body.name,
        email: body.email,
        level: body.level.unwrap_or_default(),
        ..NewAccount::new(NamingRule::OPERATOR.apply(&body.login)?, body.password)
    };
    let account = within_deadline(admin.identity().accounts.create(&admin.source, new)).await?;
    Ok(HttpResponse::Created().json(AccountView::from(account)))
}

pub async fn show(admin: Admin) -> Outcome {
    let admin = admin.preferring_local();
    admin.view(async |key| admin.identity().accounts.account(key).await).await
}

pub async fn password(admin: Admin, payload: Payload) -> Outcome {
    let admin = admin.preferring_local();
    let body: PasswordBody = read_json(payload).await?;
    let update = Update { password: Some(body.password), by_operator: true, ..Update::default() };
    admin.view(async |key| admin.identity().accounts.update(&admin.source, key, update).await).await
}

pub async fn rename(admin: Admin, payload: Payload) -> Outcome {
    let admin = admin.preferring_local();
    let body: RenameBody = read_json(payload).await?;
    let login = Some(Rename { typed: body.login, rule: NamingRule::OPERATOR });
    let update = Update { login, by_operator: true, ..Update::default() };
    admin.view(async |key| admin.identity().accounts.update(&admin.source, key, update).await).await
}

pub async fn level(admin: Admin, payload: Payload) -> Outcome {
    let admin = admin.preferring_local();
    let LevelBody { level } = read_json(payload).await?;
    admin.view(async |key| admin.identity().accounts.set_level(&admin.source, key, level).await).await
}

pub async fn suspend(admin: Admin) -> Outcome {
    admin.view(async |key| admin.identity().accounts.set_suspended(&admin.source, key, true).await).await
}

pub async fn resume(admin: Admin) -> Outcome {
    admin.view(async |key| admin.identity().accounts.set_suspended(&admin.source, key, false).await).await
}

pub async fn link(admin: Admin, payload: Payload) -> Outcome {
    let LinkBody { uid } = read_json(payload).await?;
    admin.view(async |key| admin.identity().accounts.relink(&admin.source, key, uid).await).await
}

pub async fn unlink(admin: Admin) -> Outcome {
    let admin = admin.preferring_local();
    admin.view(async |key| admin.identity().accounts.unlink(&admin.source, key).await).await
}

pub async fn unlock(admin: Admin) -> Outcome {
    admin.view(async |key| admin.identity().throttle.unlock(&admin.source, key).await).await
}

pub async fn delete(admin: Admin) -> Outcome {
    let admin = admin.preferring_local();
    within_deadline(async {
        Ok::<_, AdminError>(admin.identity().accounts.delete(&admin.source, &admin.key().await?).await?)
    })
    .await?;
    Ok(HttpResponse::NoContent().finish())
}
