//! `/v1/accounts`

use actix_web::web::{Data, Path, Payload, Query};
use actix_web::{HttpRequest, HttpResponse};
use chatauth_identity::model::{Account, AccountId, AccountKey, EntryId, Level, Login, NamingRule, Tag, Uid};
use chatauth_identity::passwords::{Password, PasswordHash};
use chatauth_identity::time::Timestamp;
use chatauth_identity::{AccountError, NewAccount, Rename, Update};
use serde::{Deserialize, Serialize};

use super::{AdminError, Outcome, answer, read_json, source};
use crate::Shared;
use crate::body::within_deadline;

const LARGEST_PAGE: usize = 1000;

/// An account without its secrets.
#[derive(Debug, Serialize, Deserialize)]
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
            source: account.link().map_or("local", |link| &link.directory).to_owned(),
            entry_id: account.link().map(|link| link.entry.clone()),
            dn: account.link().map(|link| link.dn.clone()),
            displaced: account.displaced,
            validated: account.validated,
            id: account.id,
            login: account.login,
            uid: account.uid,
            level: account.level,
            suspended: account.suspended,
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

async fn key(shared: &Shared, account: &str) -> Result<AccountKey, AdminError> {
    let complaint =
        || AdminError::BadRequest("name an account by its login, as uid:<Tinode uid> or as id:<id>".to_owned());
    Ok(within_deadline(shared.identity.locate(AccountKey::parse(account).ok_or_else(complaint)?)).await?)
}

async fn view(work: impl Future<Output = Result<Account, AccountError>>) -> Outcome {
    answer(async { Ok(AccountView::from(work.await?)) }).await
}

pub async fn list(http: HttpRequest, shared: Data<Shared>) -> Outcome {
    let query = Query::<PageQuery>::from_query(http.query_string())
        .map_err(|error| AdminError::BadRequest(error.to_string()))?;
    let limit = query.limit.unwrap_or(100);
    if !(1..=LARGEST_PAGE).contains(&limit) {
        return Err(AdminError::BadRequest(format!("limit must be 1 to {LARGEST_PAGE}")));
    }
    answer(async {
        let mut accounts = shared.identity.accounts(query.after, limit + 1).await?;
        let next = (accounts.len() > limit).then(|| accounts[limit - 1].id);
        accounts.truncate(limit);
        Ok(AccountPage { accounts: accounts.into_iter().map(AccountView::from).collect(), next })
    })
    .await
}

pub async fn add(payload: Payload, shared: Data<Shared>) -> Outcome {
    let body: AddBody = read_json(payload).await?;
    let new = NewAccount {
        validated: true,
        name: body.name,
        email: body.email,
        level: body.level.unwrap_or_default(),
        ..NewAccount::new(NamingRule::OPERATOR.apply(&body.login)?, body.password)
    };
    let account = within_deadline(shared.identity.create(&source(), new)).await?;
    Ok(HttpResponse::Created().json(AccountView::from(account)))
}

pub async fn show(account: Path<String>, shared: Data<Shared>) -> Outcome {
    view(shared.identity.account(&key(&shared, &account).await?)).await
}

pub async fn password(account: Path<String>, payload: Payload, shared: Data<Shared>) -> Outcome {
    let body: PasswordBody = read_json(payload).await?;
    let update = Update { password: Some(body.password), by_operator: true, ..Update::default() };
    view(shared.identity.update(&source(), &key(&shared, &account).await?, update)).await
}

pub async fn rename(account: Path<String>, payload: Payload, shared: Data<Shared>) -> Outcome {
    let body: RenameBody = read_json(payload).await?;
    let login = Some(Rename { typed: body.login, rule: NamingRule::OPERATOR });
    view(shared.identity.update(
        &source(),
        &key(&shared, &account).await?,
        Update { login, by_operator: true, ..Update::default() },
    ))
    .await
}

pub async fn suspend(account: Path<String>, shared: Data<Shared>) -> Outcome {
    view(shared.identity.set_suspended(&source(), &key(&shared, &account).await?, true)).await
}

pub async fn resume(account: Path<String>, shared: Data<Shared>) -> Outcome {
    view(shared.identity.set_suspended(&source(), &key(&shared, &account).await?, false)).await
}

pub async fn unlink(account: Path<String>, shared: Data<Shared>) -> Outcome {
    view(shared.identity.unlink(&source(), &key(&shared, &account).await?)).await
}

pub async fn delete(account: Path<String>, shared: Data<Shared>) -> Outcome {
    within_deadline(shared.identity.delete(&source(), &key(&shared, &account).await?)).await?;
    Ok(HttpResponse::NoContent().finish())
}
